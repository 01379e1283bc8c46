"""Unfolds a table that has a row for each day and a column for each time, as meters export."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice

from pumpwright_adapters.tables.detect.cells import CLOCK, Row, is_date
from pumpwright_adapters.tables.options import TableError

_MIN_TIMES = 23
_PEEK_ROWS = 30
_NUMBERED = re.compile(r"\s*(?:H|HE|Hour|Period|P)? ?0?(\d\d?)\s*", re.IGNORECASE)


@contextmanager
def one_time_a_row(rows: Iterator[Row]) -> Iterator[Iterator[Row]]:
    """The same rows, unless the table is of that kind."""
    head = list(islice(rows, _PEEK_ROWS))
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
    numbers = {n: found[1] for n, cell in enumerate(row) if (found := _NUMBERED.fullmatch(cell))}
    counted = [str(n) for n in range(1, len(numbers) + 1)]
    if len(numbers) in (24, 25, 48, 50, 96) and list(numbers.values()) == counted:
        named = any(not row[n].strip().isdigit() and "p" not in row[n].lower() for n in numbers)
        dated = any(re.search("dat|day|tag|fecha", cell, re.IGNORECASE) for cell in row)
        timed = any(re.search("time|zeit", cell, re.IGNORECASE) for cell in row)
        return ("Period", numbers) if named or (dated and not timed) else ("", {})
    return "", {}


def _unfold(
    head: list[Row], rows: Iterator[Row], heading: str, times: dict[int, str]
) -> Iterator[Row]:
    first = min(times)
    yield from head[:-1]
    yield [*head[-1][:first], heading, "Value"]
    for row in rows:
        for place, time in times.items():
            yield [*row[:first], time, row[place]] if place < len(row) else []
