"""Tells what a few cells hold, for working out a layout."""

import re
from collections.abc import Sequence
from functools import lru_cache

from pumpwright_adapters.tables.timestamps.formats import NOWHERE, ZEROS, parse_shape
from pumpwright_adapters.tables.timestamps.parse import is_number, parse_stamps
from pumpwright_adapters.tables.values.numbers import is_value

Row = Sequence[str]
SAMPLE_ROWS = 1000
PERIODS_IN_A_DAY = {hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4, 12)}
CLOCK = re.compile(
    r"\s*(?:(?:1899-12-3[01]|1900-01-01)[ T])?"  # the date that a spreadsheet gives a bare time
    r"(?P<start>\d\d?[AB]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?"
    r"(?:Z|\+\d\d:?\d\d|(?<=:\d\d:\d\d)-\d\d:\d\d(?!:)|\s\(?[A-Z]{3,4}\)?)?|\d\d(?=\s*[-\u2013]\s*\d\d\s*$))"
    r"(?:\s*(?:-|\u2013|to|bis)\s*\d.{1,14})?(?: Uhr)?\s*"
)


def is_date(cell: str) -> bool:
    """Whether a cell is written as a date, with or without a time."""
    return not is_number(cell) and parse_shape(cell.translate(ZEROS)) is not None


def has_clock(cell: str) -> bool:
    """Whether a date comes with a time of day other than midnight."""
    shape = parse_shape(cell.translate(ZEROS))
    if is_number(cell) or (shape and shape.hour != NOWHERE):
        return bool(parse_stamps([cell], None)["ms"][0])
    return False


@lru_cache(maxsize=4096)
def is_counted_time(cell: str) -> bool:
    """Whether a bare number could be a time: seconds since 1970, 20270104 or a day count."""
    return (
        is_number(cell)
        and bool(re.match(r"\s*\d{5}|.*[eE]", cell))
        and bool(parse_stamps([cell], None)["kind"][0])
    )


def looks_like_data(row: Row) -> bool:
    """Whether a row holds a time, and a number beside it."""
    row = row[:40]
    for place, cell in enumerate(row):
        in_parts = re.fullmatch(r"20\d\d", cell) and len(row) > 3
        if in_parts or is_date(cell) or is_counted_time(cell):
            return any(is_value(other) for n, other in enumerate(row) if n != place)
    return False
