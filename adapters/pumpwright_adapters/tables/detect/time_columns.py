"""Finds the columns that hold a table's times."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.cells import (
    CLOCK,
    PERIODS_IN_A_DAY,
    has_clock,
    is_counted_time,
    is_date,
)
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.timestamps.parse import LOCAL, parse_stamps
from pumpwright_adapters.tables.timestamps.timezones import zone_in

SampledColumns = Sequence[Sequence[str]]
_MIDNIGHT = re.compile(r"[ T]+(00?:00(:00(\.0+)?)?|12:00(:00)? AM)\s*$")
_BARE_TIME = re.compile(r"\d{4}|0[.,]\d+")  # 1800, or a spreadsheet's share of a day
_PARTS_OF_AN_HOUR = (2, 4, 12)
_ZONE_CELL = re.compile(r"\s*([A-Z]{3,4}|(UTC|GMT)?[+-]\d\d:?\d\d)\s*")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that together give a row's time."""

    date: tuple[int, ...]  # one column, perhaps with the time in it; or year, month and day
    time_of_day: tuple[int, ...] = ()  # one column; or hour and minute
    period: int | None = None  # a column that numbers the intervals of each day
    part: int | None = None  # one that numbers the parts of each such interval
    zone: int | None = None
    ends: bool = False  # another column's heading shows that these are the ends of intervals

    @property
    def places(self) -> tuple[int, ...]:
        extras = (place for place in (self.period, self.part, self.zone) if place is not None)
        return (*self.date, *self.time_of_day, *extras)

    @property
    def counters(self) -> tuple[int, ...]:
        return tuple(place for place in (self.period, self.part) if place is not None)

    def heading(self, names: Sequence[str]) -> str:
        return " ".join(names[place] for place in self.places)

    def cells(self, columns: SampledColumns) -> Sequence[str]:
        """Each row's time as one piece of text."""
        cells = _join(columns, self.date, "-")
        if self.time_of_day:
            times = _join(columns, self.time_of_day, ":")
            starts = {time: _start(time) for time in set(times)}
            days = {day: _day(day) for day in set(cells)}
            cells = [f"{days[d]} {starts[t]}" for d, t in zip(cells, times, strict=True)]
        return cells if self.zone is None else _join([cells, columns[self.zone]], (0, 1), " ")


def find_time_columns(
    names: Sequence[str], sample: SampledColumns, options: TableOptions
) -> tuple[list[TimeColumns], set[int]]:
    """Every clock that could serve, from left to right, and all the columns that hold times."""
    dates = [n for n, cells in enumerate(sample) if _mostly(cells, is_date)]
    counted = [n for n, cells in enumerate(sample) if _mostly(cells, is_counted_time)]
    dates += [n for n in counted if _names_a_time(names[n]) or names[n] == options.hints.time]
    times = [n for n, cells in enumerate(sample) if _mostly(cells, CLOCK.fullmatch)]
    dates = sorted(set(dates) - set(times))
    clocks = [TimeColumns((n,)) for n in dates]
    parts = _named_date_parts(names) or (() if clocks else _counted_date_parts(sample))
    if not clocks and parts:
        clocks = [TimeColumns(parts)]
    if not clocks:
        clocks = [
            TimeColumns((n,)) for n in counted if n == 0 or keywords.has(names[n], keywords.TIME)
        ][:1]
    if not clocks:
        raise TableError(
            f"which column holds the time? Say so with {options.remedy('time', 'NAME')}"
        )
    clocks = [_complete(clock, names, sample, times) for clock in clocks]
    used = {*times, *parts, *(place for clock in clocks for place in clock.places)}
    if wanted := options.hints.time:
        clocks = [
            c
            for c in clocks
            if keywords.plain(wanted) in (keywords.plain(names[n]) for n in c.places)
        ]
        if not clocks:
            known = ", ".join(repr(names[n]) for n in dates)
            raise TableError(f"no column of times is named {wanted!r}; choose from {known}")
    return [
        c for c in clocks if not keywords.has(c.heading(names), keywords.NOT_THE_TIME)
    ] or clocks, used


def best_time_columns(
    clocks: Sequence[TimeColumns], names: Sequence[str], sample: SampledColumns
) -> TimeColumns:
    """Of several for the same rows: one that moves, marks the start, and states its zone."""

    def merit(clock: TimeColumns) -> tuple[bool, ...]:
        cells, heading = clock.cells(sample), clock.heading(names)
        stamps = parse_stamps(cells, None)
        stamps = stamps[stamps["kind"] > 0]
        return (
            heading not in ("_start", "_stop"),  # of the query, in InfluxDB's exports
            clock.period is not None or len(set(stamps["ms"].tolist())) > 1,
            not marks_the_end(heading),
            bool((stamps["offset_minutes"] != LOCAL).any() or zone_in(heading, None)),
            clock.period is None,
        )

    return max(clocks, key=merit)


def marks_the_end(heading: str) -> bool:
    return keywords.has(heading, keywords.END) and not keywords.has(heading, keywords.START)


def _names_a_time(name: str) -> bool:
    """`Timestamp (ms)` does; `Run time`, which may pass through 45000 hours, does not."""
    known = (
        keywords.TIME | keywords.START | keywords.END | {"ms", "s", "ns", "us", "local", "excel"}
    )
    return keywords.has(name, keywords.TIME) and (
        keywords.is_named(name, keywords.TIME) or known.issuperset(keywords.words(name))
    )


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    filled = filled[:: len(filled) // 20 + 1]
    return sum(bool(test(cell)) for cell in filled) > len(filled) / 2


def _first_named(names: Sequence[str], vocabulary: frozenset[str]) -> int | None:
    return next((n for n, name in enumerate(names) if keywords.is_named(name, vocabulary)), None)


def _named_date_parts(names: Sequence[str]) -> tuple[int, ...]:
    parts = [_first_named(names, part) for part in keywords.DATE_PARTS]
    return () if None in parts else tuple(n for n in parts if n is not None)


def _counted_date_parts(sample: SampledColumns) -> tuple[int, ...]:
    """Year, month and day side by side, whatever their headings."""
    spans = range(2000, 2100), range(1, 13), range(1, 32)
    for first in range(len(sample) - 2):
        numbers = map(_whole_numbers, sample[first : first + 3])
        if all(each and each <= set(span) for each, span in zip(numbers, spans, strict=True)):
            return first, first + 1, first + 2
    return ()


def _whole_numbers(cells: Sequence[str]) -> set[int]:
    """Empty unless the column holds nothing else."""
    filled = {cell.strip() for cell in cells} - {""}
    whole = all(re.fullmatch("[0-9]{1,4}", cell) for cell in filled)
    return set(map(int, filled)) if whole else set()


def _counts_to(cells: Sequence[str]) -> int:
    """How far a column counts, from 0 or 1 and leaving no number out; otherwise 0."""
    numbers = _whole_numbers(cells)
    unbroken = numbers and min(numbers) <= 1 and max(numbers) - min(numbers) < len(numbers)
    return len(numbers) if unbroken else 0


def _complete(
    clock: TimeColumns, names: Sequence[str], sample: SampledColumns, times: list[int]
) -> TimeColumns:
    """Adds the time of day to a bare date, and a column of offsets to either."""
    zone = _first_named(names, keywords.ZONE)
    if zone is not None and _mostly(sample[zone], _ZONE_CELL.fullmatch):
        clock = replace(clock, zone=zone)
    dates = [cell for cell in dict.fromkeys(sample[clock.date[0]]) if cell.strip()]
    if len(clock.date) == 1 and any(map(has_clock, dates[:50])):
        return clock
    if times:
        after = [n for n in times if n > clock.date[0]] or times
        return replace(clock, time_of_day=(after[0],))
    hour = _first_named(names, keywords.PERIOD)
    if hour is None:
        hour = _first_named(names, keywords.TIME - {"date", "datum", "data", "fecha", "t"})
    if hour is not None and any(map(_BARE_TIME.fullmatch, sample[hour])):
        return replace(clock, time_of_day=(hour,))
    if hour is not None and not _mostly(sample[hour], re.compile(r"\s*H?\d{1,3}\s*").fullmatch):
        hour = None
    minute = _first_named(names, keywords.MINUTE)
    if hour is not None and minute is not None:
        return replace(clock, time_of_day=(hour, minute))
    return _with_periods(replace(clock, zone=None), hour, names, sample)


def _with_periods(
    clock: TimeColumns, named: int | None, names: Sequence[str], sample: SampledColumns
) -> TimeColumns:
    """The finest count of a day's intervals serves, with any count of their parts."""
    counts = {n: _counts_to(cells) for n, cells in enumerate(sample) if n not in clock.date}
    days = clock.cells(sample)
    repeated = len(set(days)) < len(days) / 2
    whole_days = [n for n, count in counts.items() if repeated and count in PERIODS_IN_A_DAY]
    # Under a heading that says it counts time, a column outranks one that only looks as if it does.
    headed = [n for n in whole_days if n == named or keywords.has(names[n], keywords.PERIOD)]
    if named is None or headed:
        named = max(headed or whole_days, key=counts.__getitem__, default=None)
    if named is None or counts.get(named, 0) > 25:
        return replace(clock, period=named)
    parts = (
        n
        for n, count in counts.items()
        if n != named and count in _PARTS_OF_AN_HOUR and keywords.has(names[n], keywords.PERIOD)
    )
    return replace(clock, period=named, part=next(parts, None))


def _join(columns: SampledColumns, places: Sequence[int], between: str) -> Sequence[str]:
    if len(places) == 1:
        return columns[places[0]]
    return list(map(between.join, zip(*(columns[place] for place in places), strict=True)))


def _day(cell: str) -> str:
    if re.fullmatch(r"\d{5}", cell):  # a spreadsheet's count of days
        return str(date(1899, 12, 30) + timedelta(days=int(cell)))
    return _MIDNIGHT.sub("", cell)


def _start(time: str) -> str:
    if re.fullmatch(r"0[.,]\d+", time):
        minutes = round(float(time.replace(",", ".")) * 1440)
        return f"{minutes // 60}:{minutes % 60:02}"
    if re.fullmatch(r"\d{1,4}|\d{6}", time):
        return time.zfill(4)
    found = CLOCK.fullmatch(time)
    if found is None:
        return time if time.strip() else "?"  # so that a blank is not read as midnight
    return found["start"] + (":00" if found["start"].isdigit() else "")
