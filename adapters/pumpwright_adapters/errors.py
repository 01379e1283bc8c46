"""The error for bad input, and helpers for the text of its messages."""

import difflib
import re
from collections.abc import Iterable

_MAX_NAMES = 6


class InputError(Exception):
    """Bad input from a user. The message names the file, the place, the fault and the remedy."""


def suggest_name(word: str, known: Iterable[str]) -> str:
    """A hint at what a mistyped name was meant to be, to be appended to a message."""
    names = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5):
        return f"; did you mean {names[close[0]]}?"
    list_names = ", ".join(list(names.values())[:12]) + (", ..." if len(names) > 12 else "")
    return f"; choose from {list_names}" if names else ""


def natural_order(name: str) -> list[tuple[int, str]]:
    """A key that sorts names as a person would: T2 before T10."""
    parts = re.findall(r"[0-9]{1,18}|[^0-9]+", name.casefold())
    return [(int(part), "") if part.isascii() and part.isdigit() else (-1, part) for part in parts]


def list_names(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MAX_NAMES
    return ", ".join(names[:_MAX_NAMES]) + (f" and {more} more" if more > 0 else "")
