"""Edits the text of an overrides file, and keeps its comments. The caller checks the result."""

import re
import tomllib
from collections.abc import Collection, Mapping
from datetime import datetime

import tomlkit

from pumpwright_adapters.errors import InputError

_HEADING = re.compile(r"""\s*\[\[\s*["']?override["']?\s*\]\]""")
_BY_HAND = "the overrides file is not laid out as [[override]] tables; edit it by hand"


def add_override(text: str, keys: Mapping[str, object]) -> str:
    if tomllib.loads(text).get("override") is not None and not _HEADING.search(text):
        raise InputError(_BY_HAND)
    return f"{text.rstrip()}\n\n[[override]]\n{tomlkit.dumps(keys)}".lstrip("\n")


def end_overrides(text: str, indexes: Collection[int], note: str) -> str:
    """Their lines become comments, under `note`, which must be one line."""
    lines, index, is_ended = [], -1, False
    for line in text.split("\n"):
        if _HEADING.match(line):
            index += 1
            lines += [f"# {note}"] * (is_ended := index in indexes)
        elif line.lstrip().startswith("["):
            is_ended = False
        is_data = line.strip() and not line.lstrip().startswith("#")
        lines.append(f"# {line}" if is_ended and is_data else line)
    before = tomllib.loads(text).get("override", [])
    try:
        after = tomllib.loads(edited := "\n".join(lines)).get("override", [])
    except tomllib.TOMLDecodeError as error:
        raise InputError(_BY_HAND) from error
    if after != [entry for index, entry in enumerate(before) if index not in indexes]:
        raise InputError(_BY_HAND)
    return edited


def acknowledge(text: str, alarm: str | None, time: datetime) -> str:
    """With no `alarm`, it acknowledges them all."""
    if alarm is None:
        return set_key(text, "acknowledged", time)
    table = tomlkit.inline_table()
    table.update(tomllib.loads(text).get("acknowledged_alarms", {}) | {alarm: time})
    return set_key(text, "acknowledged_alarms", table)


def set_key(text: str, key: str, value: object) -> str:
    """A new key goes first in the file, where no table can claim it."""
    if key not in tomllib.loads(text):
        return tomlkit.dumps({key: value}) + text
    document = tomlkit.parse(text)
    document[key] = value
    return tomlkit.dumps(document)
