"""Finds where a table's data starts, and what the rows above it call each column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.cells import Row, is_counted_time, is_date, looks_like_data
from pumpwright_adapters.tables.options import TableError
from pumpwright_adapters.tables.values.numbers import is_value
from pumpwright_adapters.tables.values.units import is_unit, unit_in

MARKER = "$RT_"
MAX_COLUMNS = 5000
_MAX_HEADING_ROWS = 8


@dataclass(frozen=True)
class Heading:
    start: int  # the first row of data
    clock: int  # a column that holds its times
    names: tuple[str, ...]  # blank where a column has none
    units: tuple[str | None, ...]
    titles: tuple[str, ...]  # the other rows above the data
    cells: tuple[str, ...]  # the row of names as it is written; empty if there is none


def find_heading(head: Sequence[Row]) -> Heading:
    if max(map(len, head), default=0) > MAX_COLUMNS:
        raise TableError(f"more than the limit of {MAX_COLUMNS} columns; export fewer tags")
    start, clock = _data_start(head)
    data = [row for row in head[start : start + 200] if _has_time(row, clock)]
    numeric = {n for row in data for n, cell in enumerate(row) if n != clock and is_value(cell)}
    above = [
        [" ".join(cell.split()) for cell in row] for row in head[:start] if "".join(row).strip()
    ]
    near = above[-_MAX_HEADING_ROWS:]
    unit_row = next((row for row in reversed(near) if _is_unit_row(row, numeric)), [])
    named = _name_row([row for row in near if row is not unit_row], clock, numeric)
    if not named:
        named, unit_row = unit_row, []
    # Under a heading, a cell too many is a fault that must show.
    width = len(named) or max(map(len, data))
    width = max(width, clock + 1)
    names = _names(named, near[: near.index(named)] if named else [], width)
    units = [_at(unit_row, n).strip("()[] ") for n in range(width)]
    return Heading(
        start,
        clock,
        tuple(names),
        tuple(
            unit if unit.strip("-") else unit_in(name)
            for name, unit in zip(names, units, strict=True)
        ),
        tuple(" ".join(row).strip() for row in above if row is not named and row is not unit_row),
        tuple(named),
    )


def is_body(row: Row, heading: Heading) -> bool:
    """Neither blank, a total, a marker such as WinCC's $RT_OFF$, nor the heading again."""
    if not "".join(row).strip() or row[0].startswith(MARKER):
        return False
    return not _at(row, heading.clock).strip() or _has_time(row, heading.clock)


def _at(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""


def _is_time(cell: str) -> bool:
    return is_date(cell) or is_counted_time(cell)


def _has_time(row: Row, place: int) -> bool:
    cell = _at(row, place)
    return _is_time(cell) or bool(re.fullmatch(r"20\d\d", cell))


def _data_start(head: Sequence[Row]) -> tuple[int, int]:
    """The first row of data, and a column that holds its time. A title may hold a date too."""
    filled = [row for row in head if "".join(row).strip()]
    if not filled:
        raise TableError("the file is empty; export it again")
    sample = filled[:: len(filled) // 50 + 1]
    for test in (is_date, is_counted_time, re.compile(r"20\d\d$").match):
        places = Counter(n for row in sample for n, cell in enumerate(row[:200]) if test(cell))
        if places and max(places.values()) >= (1 if len(sample) < 12 else len(sample) / 5):
            break
    if not places:
        raise TableError(
            "no column of dates and times was found; a table needs one, such as "
            f"2027-01-04 06:00, beside its values. A line here is {','.join(sample[-1])[:80]!r}"
        )
    clock = min(places, key=lambda n: (-places[n], n))
    timed = [n for n, row in enumerate(head) if _has_time(row, clock)]
    start = next((n for n in timed if _starts_data(head, n, clock)), timed[0])
    while start and _has_time(head[start - 1], clock):
        start -= 1
    return start, clock


def _starts_data(head: Sequence[Row], n: int, clock: int) -> bool:
    def headed(rows: Sequence[Row]) -> bool:
        return any(keywords.is_named(_at(row, clock), keywords.TIME) for row in rows)

    a_title = headed(head[n + 1 : n + 4]) and not headed(head[:n])
    return looks_like_data(head[n]) and not a_title and not head[n][0].startswith("#")


def _is_unit_row(row: Row, numeric: set[int]) -> bool:
    cells = [cell for n in numeric if (cell := _at(row, n)).strip("-")]
    known = [cell for cell in cells if is_unit(cell)]
    if cells and keywords.is_named(row[0], keywords.UNIT):
        return True
    return bool(known) and len(known) >= len(cells) / 2


def _name_row(rows: list[list[str]], clock: int, numeric: set[int]) -> list[str]:
    """The lowest row that names the time column, or else the highest that names the others."""
    minimum = max(1, len(numeric) / 2)
    full = [
        row for row in rows if sum(bool(_at(row, n)) for n in numeric) >= minimum or not numeric
    ]
    full = [row for row in full if not re.match("#(group|datatype|default)|sep=", row[0])]
    timed = [
        r for r in full if keywords.has(_at(r, clock), keywords.TIME) and not any(map(is_date, r))
    ]
    if timed:
        return timed[-1]
    while len(full) > 1 and (full[0][0].startswith("#") or len(full[0]) != len(full[-1])):
        full.pop(0)
    full = [row for row in full if not any(map(is_date, row))]
    return full[0] if full else []


def _names(named: list[str], higher: list[list[str]], width: int) -> list[str]:
    """Where columns share a name, such as Value, the row above tells them apart."""
    names = [_at(named, n).removeprefix("# ").removeprefix("#").strip() for n in range(width)]
    counts, over = Counter(names), ""
    for n, name in enumerate(names):
        over = (_at(higher[-1], n) if higher else "") or over
        if name and counts[name] > 1 and over:
            names[n] = (
                over
                if keywords.is_named(name, keywords.VALUE) and not unit_in(name)
                else f"{over} {name}"
            )
    return names
