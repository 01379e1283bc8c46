"""The manual's commands run, its examples load, and its links lead somewhere.

A `sh` block is run. A `text` block needs files or servers of the reader's own, so only its
options are checked. A `toml` block is part of a site file for hillside, or an overrides file.
"""

import re
import tomllib

import pytest

from pumpwright.site.overrides import parse_overrides
from pumpwright.tariffs.tariffs import load_tariffs
from tests.support.manual import (
    CHECKED_IN_DEPTH,
    FENCED,
    PAGES,
    arguments_of,
    blocks,
    commands,
    copy_config,
)
from tests.support.plans import plan_once
from tests.support.programs import in_process
from tests.support.sites import make_site

QUICK = [line for line in commands("sh") if not any(words in line for words in CHECKED_IN_DEPTH)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_manual_has_examples_of_each_kind():
    assert min(len(commands("sh")), len(commands("text")), len(blocks("toml"))) > 5


@pytest.mark.parametrize("line", QUICK)
@pytest.mark.usefixtures("brief_search")
def test_command_runs(tmp_path, capfd, monkeypatch, line):
    slow = copy_config(tmp_path) / "sites/coelho_basic.toml"  # for the published methods
    slow.write_text(slow.read_text().replace("step_minutes = 60", "step_minutes = 120"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pumpwright.planning.planner.make_plan", plan_once)
    status, output, errors = in_process(capfd, *arguments_of(line))
    assert status == 0, output + errors
    assert output.strip()


@pytest.mark.parametrize("line", commands("text"))
def test_command_has_the_options_shown(line, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    words = arguments_of(line)
    status, text, errors = in_process(capsys, *words[: 2 if words[0] == "study" else 1], "--help")
    assert status == 0, errors
    known = text.split()
    assert [word for word in words if word.startswith("--") and word not in known] == []


@pytest.mark.parametrize("text", blocks("toml"))
def test_example_loads(tmp_path, text):
    if text.startswith("# site.overrides.toml"):
        site = make_site(tmp_path, "hillside")
        assert parse_overrides(site, text) != parse_overrides(site, "")
    else:
        site = make_site(tmp_path, "hillside", **tomllib.loads(text))
        load_tariffs(site)
        assert tomllib.loads(text).keys() <= site.settings.model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCED.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
