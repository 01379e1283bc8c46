"""Reads a table's rows into compact columns, a block at a time."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from pumpwright_adapters.tables.cells import Row
from pumpwright_adapters.tables.clocks import Clock, Columns
from pumpwright_adapters.tables.heading import MARKER
from pumpwright_adapters.tables.labels import LabelColumn
from pumpwright_adapters.tables.layout import Layout
from pumpwright_adapters.tables.numbers import NumberColumn, is_value
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.stamps import STAMP, Stamps, parse_stamps

MAX_VALUES = 400_000_000
_BLOCK_CELLS = 40_000  # small enough to stay in the processor's cache
_LEAST_BLOCK_ROWS = 500


class Body:
    """Every row keeps its place, read or not, so that a message can name its line."""

    def __init__(self, layout: Layout, options: TableOptions) -> None:
        self.layout = layout
        self.first_line = layout.heading.start + 1
        self.numbers = {value.place: NumberColumn() for value in layout.values}
        extras = [n for v in layout.values for n in (*v.qualities, v.unit, v.clock.period)]
        places = (*layout.tags, *layout.labels, *extras)
        self.labels = {place: LabelColumn() for place in places if place is not None}
        self.skipped: list[int] = []  # the first lines that have a number but no time
        self._options = options
        self._stamps = {clock: bytearray() for clock in layout.clocks}
        self._last_date = dict.fromkeys(layout.clocks, "")
        self._rows = 0

    def read(self, rows: Iterator[Row], expected_rows: int) -> None:
        width = len(self.layout.heading.names)
        size = max(_BLOCK_CELLS // width, _LEAST_BLOCK_ROWS)
        while block := list(islice(rows, size)):
            if max(self._rows, expected_rows // 2) * len(self.numbers) > MAX_VALUES:
                raise TableError(f"more than the limit of {MAX_VALUES:,} values; export less")
            self._add(block, width)
            self._rows += len(block)

    def stamps(self, clock: Clock) -> Stamps:
        return np.frombuffer(self._stamps[clock], STAMP)

    def _add(self, block: list[Row], width: int) -> None:
        overlong = {}
        if set(map(len, block)) != {width}:
            overlong = {n: row for n, row in enumerate(block) if "".join(row[width:]).strip()}
            block = [row if len(row) == width else [*row, *[""] * width][:width] for row in block]
        columns: list[Sequence[str]] = list(zip(*block, strict=True))
        for clock, kept in self._stamps.items():
            cells = clock.cells(self._with_every_date(clock, columns))
            stamps = parse_stamps(cells, self._options.timezone)
            for n in overlong:
                if stamps["kind"][n]:
                    raise TableError(
                        f"{len(overlong[n])} cells under {width} headings; if decimals are "
                        "written with a comma, separate the cells with semicolons",
                        self.first_line + self._rows + n,
                    )
            places = [value.place for value in self.layout.values if value.clock == clock]
            untimed = np.flatnonzero(stamps["kind"] == 0).tolist()
            for n in untimed:
                self._pass_over(block[n], cells[n], places, n)
            for place in places:
                self.numbers[place].add(_blanked(columns[place], untimed))
            kept.extend(stamps.tobytes())
        for place, column in self.labels.items():
            column.add(columns[place])

    def _with_every_date(self, clock: Clock, columns: Columns) -> Columns:
        """A spreadsheet may show the date only on the first row of each day."""
        place = clock.date[0]
        if not clock.time_of_day and clock.period is None:
            return columns
        beside = columns[clock.time_of_day[0] if clock.period is None else clock.period]
        dates = []
        for date, time in zip(columns[place], beside, strict=True):
            self._last_date[clock] = date or self._last_date[clock]
            dates.append(self._last_date[clock] if time else date)
        return [*columns[:place], dates, *columns[place + 1 :]]

    def _pass_over(self, row: Row, time: str, places: list[int], n: int) -> None:
        """Raises TableError unless a row without a time can safely be left out."""
        line, heading = self.first_line + self._rows + n, self.layout.heading
        cells = tuple(" ".join(cell.split()) for cell in row)
        names = {heading.names[c.date[0]] for c in self.layout.clocks} - {""}
        if not names.isdisjoint(cells) and cells != heading.cells[: len(cells)]:
            raise TableError("a second table with other columns starts here; split the file", line)
        if row[0].startswith(("#", MARKER)) or not any(is_value(row[p]) for p in places):
            return
        if not re.match(r"\W*\d|\w{3,9}\W+\d+\W+\d", time):  # a total, say
            self.skipped += [line][: 5 - len(self.skipped)]
            return
        raise TableError(
            f"{time.strip()[:60]!r} cannot be read as a time; write it like 2027-01-04 06:00", line
        )


def _blanked(cells: Sequence[str], rows: list[int]) -> Sequence[str]:
    if not rows:
        return cells
    kept = list(cells)
    for row in rows:
        kept[row] = ""
    return kept
