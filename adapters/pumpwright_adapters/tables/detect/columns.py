"""Decides, from a table's first rows, what each of its columns is for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.cells import Row
from pumpwright_adapters.tables.detect.header import Heading, find_heading, is_body
from pumpwright_adapters.tables.detect.interval_ends import with_interval_ends
from pumpwright_adapters.tables.detect.time_columns import (
    SampledColumns,
    TimeColumns,
    best_time_columns,
    find_time_columns,
)
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.values.labels import verdict
from pumpwright_adapters.tables.values.numbers import is_value
from pumpwright_adapters.tables.values.units import is_unit, unit_in, without_unit

_OPC_DA_CODES = keywords.vocabulary("0 4 8 12 16 20 24 28 32 64 68 80 84 88 192 216")


class ColumnRole(Enum):
    VALUE = auto()
    TAG = auto()  # names the series that a row belongs to
    LABEL = auto()  # text that may do so
    QUALITY = auto()
    UNIT = auto()
    NONE = auto()


@dataclass(frozen=True)
class ValueColumn:
    place: int
    clock: TimeColumns
    qualities: tuple[int, ...]
    unit: int | None  # a column that holds its unit


@dataclass(frozen=True)
class Layout:
    heading: Heading
    values: tuple[ValueColumn, ...]
    tags: tuple[int, ...]
    labels: tuple[int, ...]
    dotted_dates: bool

    @property
    def clocks(self) -> list[TimeColumns]:
        return list(dict.fromkeys(value.clock for value in self.values))


def find_layout(head: Sequence[Row], options: TableOptions) -> Layout:
    heading = find_heading(head)
    names, width = heading.names, len(heading.names)
    rows = [row for row in head[heading.start :] if is_body(row, heading)]
    sample = [[row[n] if n < len(row) else "" for row in rows] for n in range(width)]
    clocks, timed = find_time_columns(names, sample, options)
    clocks = with_interval_ends(clocks, names, sample, options)
    roles = [
        ColumnRole.NONE if n in timed else _role(names[n], sample[n], bool(heading.cells))
        for n in range(width)
    ]

    def having(role: ColumnRole) -> list[int]:
        return [n for n in range(width) if roles[n] is role]

    values = having(ColumnRole.VALUE)
    generic = [n for n in values if keywords.is_named(names[n], keywords.VALUE)]
    if having(ColumnRole.TAG) and len(generic) == 1:
        values = generic  # a historian's other numbers are its own bookkeeping
    if not values:
        raise TableError("no column of numbers was found beside the times", heading.start + 1)
    clock_of = _clock_of_each(values, clocks, names, sample)
    qualities = _owners(having(ColumnRole.QUALITY), values, names)
    units = _owners(having(ColumnRole.UNIT), values, names)
    columns = (
        ValueColumn(n, clock_of[n], tuple(qualities[n]), next(iter(units[n]), None)) for n in values
    )
    dotted = any(re.search(r"\d\. ?\d+\. ?\d\d", cell) for cell in sample[clocks[0].date[0]][:20])
    return Layout(
        heading,
        tuple(columns),
        tuple(having(ColumnRole.TAG)),
        tuple(having(ColumnRole.LABEL)),
        dotted,
    )


def _role(name: str, cells: Sequence[str], headed: bool) -> ColumnRole:
    filled = [cell for cell in dict.fromkeys(cells) if keywords.plain(cell)]
    weekdays = filled and all(keywords.plain(cell) in keywords.WEEKDAYS for cell in filled)
    if keywords.is_named(name, keywords.IGNORED) or weekdays or (not name and _counts_rows(cells)):
        return ColumnRole.NONE
    if keywords.is_named(name, keywords.TAG):
        return ColumnRole.TAG
    if _is_quality(name, filled):
        return ColumnRole.QUALITY
    if keywords.is_named(name, keywords.UNIT) or (filled and all(map(is_unit, filled))):
        return ColumnRole.UNIT
    if keywords.is_named(name, keywords.LABEL):
        return ColumnRole.LABEL
    if any(map(is_value, filled)) or all(keywords.has(cell, keywords.NO_VALUE) for cell in filled):
        return ColumnRole.VALUE if name or filled or not headed else ColumnRole.NONE
    always = sum(bool(cell.strip()) for cell in cells) > 0.7 * len(cells)
    return ColumnRole.LABEL if always else ColumnRole.NONE


def _counts_rows(cells: Sequence[str]) -> bool:
    counts = ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    return len(cells) > 2 and list(cells) in counts


def _is_quality(name: str, filled: Sequence[str]) -> bool:
    if any(re.fullmatch(r"\s*-?\d+[.,]\d*[1-9]\d*\s*", cell) for cell in filled):
        return False  # a measurement, such as water quality
    verdicts = [said for cell in filled if (said := verdict(cell)) is not None]
    if keywords.has(name, keywords.QUALITY) or (any(verdicts) and len(verdicts) > len(filled) / 2):
        return True
    opc = "192" in map(str.strip, filled) and len(filled) <= 6
    if not keywords.has(name, keywords.STATUS):
        codes_only = {cell.strip() for cell in filled} <= _OPC_DA_CODES
        measures = unit_in(name) or keywords.has(name, keywords.MEASUREMENT | keywords.VALUE)
        return opc and (not name or (codes_only and not measures))
    # A pump has a status too, and Q is a flow.
    runs = any(cell.strip().isalpha() and is_value(cell) for cell in filled)
    if runs or not keywords.is_named(name, keywords.STATUS - {"q"}):
        return opc or any(verdicts) or keywords.is_named(name, keywords.STATUS - {"status", "q"})
    return True


def _clock_of_each(
    values: list[int], clocks: list[TimeColumns], names: Sequence[str], sample: SampledColumns
) -> dict[int, TimeColumns]:
    """Some exports give each tag a time column of its own, to the left of its values."""
    chosen: dict[int, TimeColumns] = {}
    since, clock = -1, None
    for place in values:
        left = [c for c in clocks if since < c.date[0] < place]
        if place == values[0] and len(clocks) > len(left) and clocks[-1].date[0] > values[-1]:
            between = any(values[0] < c.date[0] < values[-1] for c in clocks)
            if between and not left:  # value, time, value, time
                return {n: next(c for c in clocks if c.date[0] > n) for n in values}
            left = left if between else clocks
        clock = best_time_columns(left or clocks, names, sample) if left or clock is None else clock
        chosen[place], since = clock, place
    return chosen


def _owners(extras: list[int], values: list[int], names: Sequence[str]) -> dict[int, list[int]]:
    """For each column of values, the quality or unit columns that speak of it."""
    owned: dict[int, list[int]] = {place: [] for place in values}
    stems = {n: f" {keywords.plain(without_unit(names[n]))} " for n in values}
    for extra in extras:
        by_name = [n for n in values if stems[n] in f" {keywords.plain(names[extra])} "]
        left = [n for n in values if n < extra]
        if by_name:
            owners = [max(by_name, key=lambda n: (len(stems[n]), n < extra, -abs(n - extra)))]
        elif len(extras) == 1 or not left:
            owners = values
        else:
            owners = left[-1:]
        for owner in owners:
            owned[owner].append(extra)
    for place, found in owned.items():
        # Wonderware's own Quality, where 0 is good, stands beside the OPC one.
        owned[place] = [n for n in found if "opc" in names[n].lower()] or found
    return owned
