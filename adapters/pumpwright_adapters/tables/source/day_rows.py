"""Unfolds a table that has a column for each time, and a row for each day or for each series."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice

from pumpwright_adapters.tables.detect.cells import CLOCK, PERIODS_IN_A_DAY, Row, has_clock, is_date
from pumpwright_adapters.tables.options import TableError

_MIN_TIMES = 23
_PEEK_ROWS = 30
_MAX_SERIES = 1000
_NUMBERED = re.compile(
    r"\s*(?:H|HE|Hour|Hora|Period|P)? ?0?(\d{1,3})(?:Q([1-4]))?\s*", re.IGNORECASE
)


@contextmanager
def one_time_a_row(rows: Iterator[Row]) -> Iterator[Iterator[Row]]:
    """The same rows, unless the table is of that kind."""
    head = list(islice(rows, _PEEK_ROWS))
    days: list[str] = []  # the bare dates in the rows above
    for n, row in enumerate(head[:-1]):
        heading, times = _times(row)
        if times and any(map(is_date, head[n + 1])):
            try:
                yield _unfold(head[: n + 1], chain(head[n + 1 :], rows), heading, times)
            except TableError as error:
                if error.line and error.line > n + 1:
                    error.line = n + 2 + (error.line - n - 2) // len(times)
                raise
            return
        if len(set(days)) == 1 and (times or not "".join(row[:1]).strip()):
            heading, times = (heading, times) if times else ("Period", _periods(row))
            if times and min(times) > 0:
                series = list(islice(chain(head[n + 1 :], rows), _MAX_SERIES))
                try:
                    yield _transpose(days[0], series, heading, times)
                except TableError as error:
                    error.line = None
                    raise
                return
        days += (cell for cell in row if is_date(cell) and not has_clock(cell))
    yield chain(head, rows)


def _times(row: Row) -> tuple[str, dict[int, str]]:
    if len(row) < _MIN_TIMES or any(map(is_date, row)):
        return "", {}
    clocks = {n: cell for n, cell in enumerate(row) if CLOCK.fullmatch(cell)}
    if len(clocks) >= _MIN_TIMES:
        *_, last = clocks
        if re.fullmatch(r"0?0:00(:00)?", clocks[last].strip()):  # the end of the last interval
            clocks[last] = "24:00"
        return "Time", clocks
    if numbers := _periods(row):
        named = any(not row[n].strip().isdigit() and "p" not in row[n].lower() for n in numbers)
        dated = any(re.search("dat|day|tag|fecha", cell, re.IGNORECASE) for cell in row)
        timed = any(re.search("time|zeit", cell, re.IGNORECASE) for cell in row)
        return ("Period", numbers) if named or (dated and not timed) else ("", {})
    return "", {}


def _periods(row: Row) -> dict[int, str]:
    """By column, if the row counts through a day: as 1, 2, 3, or as H1Q1, H1Q2, H1Q3."""
    cells = {n: found for n, cell in enumerate(row) if (found := _NUMBERED.fullmatch(cell))}
    numbers = [4 * int(c[1]) - 4 + int(c[2]) if c[2] else int(c[1]) for c in cells.values()]
    counts = (list(range(first, first + len(numbers))) for first in (0, 1))
    if len(numbers) not in PERIODS_IN_A_DAY or numbers not in counts:
        return {}
    return dict(zip(cells, map(str, numbers), strict=True))


def _transpose(day: str, rows: list[Row], heading: str, times: dict[int, str]) -> Iterator[Row]:
    series = [row for row in rows if len(row) > max(times) and row[0].strip()]
    yield ["Date", heading, *(row[0] for row in series)]
    for place, time in times.items():
        yield [day, time, *(row[place] for row in series)]


def _unfold(
    head: list[Row], rows: Iterator[Row], heading: str, times: dict[int, str]
) -> Iterator[Row]:
    first = min(times)
    yield from head[:-1]
    yield [*head[-1][:first], heading, "Value"]
    for row in rows:
        for place, time in times.items():
            yield [*row[:first], time, row[place]] if place < len(row) else []
