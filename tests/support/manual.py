"""The manual's examples, and a way to run one that a test checks in depth."""

import json
import pkgutil
import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import pytest

from tests.support.programs import in_process

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)

# Slow commands run once, in the test that checks their results. Each is named by some of its words.
DEMO, BACKTEST, PAYBACK, PRESSURE = CHECKED_IN_DEPTH = (
    "demo --hours",
    "backtest ",
    "study payback",
    "study pressure",
)


def blocks(language):
    found = ((page, *match) for page in PAGES for match in FENCED.findall(page.read_text()))
    return [pytest.param(text, id=page.name) for page, kind, text in found if kind == language]


def commands(language):
    texts = (each.values[0].replace("\\\n", "") for each in blocks(language))
    lines = (line for text in texts for line in text.splitlines())
    return list(dict.fromkeys(line for line in lines if line.startswith("pumpwright ")))


def arguments_of(line):
    return shlex.split(line, comments=True)[1:]


def shown(words):
    """The arguments of the manual's one command that has these words."""
    (line,) = (line for line in commands("sh") if words in line)
    return arguments_of(line)


def copy_config(folder):
    return shutil.copytree(ROOT / "config", folder / "config")


def remembering(function):
    """A patch under which the function of that name does its work only in its first call."""
    real, results = pkgutil.resolve_name(function), []

    def once(*given, **named):
        if not results:
            results.append(real(*given, **named))
        return results[0]

    return patch(function, once)


def run_as_shown(capfd, folder, arguments, slow_function):
    """Runs a command for its text and then for its JSON, which it returns.

    The function of that name does the work in the first run, and the second prints the same result.
    """
    with chdir(folder), remembering(slow_function):
        for form in ((), ("--json",)):
            status, output, errors = in_process(capfd, *arguments, *form)
            assert status == 0, output + errors
            assert output.strip()
    return json.loads(output)
