"""Reads a table's rows into compact columns, a block at a time."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.cells import Row
from pumpwright_adapters.tables.detect.columns import Layout
from pumpwright_adapters.tables.detect.header import MARKER
from pumpwright_adapters.tables.detect.time_columns import SampledColumns, TimeColumns
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.series import DAY_MS
from pumpwright_adapters.tables.timestamps.parse import STAMP, Stamps, parse_stamps
from pumpwright_adapters.tables.values.labels import MAX_LABELS, LabelColumn
from pumpwright_adapters.tables.values.numbers import NumberColumn, is_value
from pumpwright_adapters.units import Ints

MAX_VALUES = 400_000_000
_BLOCK_CELLS = 40_000  # small enough to stay in the processor's cache
_MIN_BLOCK_ROWS = 500
_FEW_REPEATS = 0.1


class Body:
    """Every row keeps its place, read or not, so that a message can name its line."""

    def __init__(self, layout: Layout, options: TableOptions) -> None:
        self.layout = layout
        self.first_line = layout.heading.start + 1
        self.numbers = {value.place: NumberColumn() for value in layout.values}
        extras = [n for v in layout.values for n in (*v.qualities, v.unit, *v.clock.counters)]
        places = (*layout.tags, *layout.labels, *extras)
        self.labels = {place: LabelColumn() for place in places if place is not None}
        self.skipped: list[int] = []  # the first lines that have a number but no time
        self._options = options
        self._stamps = {clock: bytearray() for clock in layout.clocks}
        self._last_date = dict.fromkeys(layout.clocks, "")
        self._rows = 0

    def read(self, rows: Iterator[Row], expected_rows: int) -> None:
        width = len(self.layout.heading.names)
        size = max(_BLOCK_CELLS // width, _MIN_BLOCK_ROWS)
        while block := list(islice(rows, size)):
            if max(self._rows, expected_rows // 2) * len(self.numbers) > MAX_VALUES:
                raise TableError(f"more than the limit of {MAX_VALUES:,} values; export less")
            self._add(block, width)
            self._rows += len(block)

    def stamps(self, clock: TimeColumns) -> Stamps:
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
                self.numbers[place].add(_blank_out(columns[place], untimed))
            kept.extend(stamps.tobytes())
        for place, column in self.labels.items():
            column.add(columns[place])

    def _with_every_date(self, clock: TimeColumns, columns: SampledColumns) -> SampledColumns:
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


def _blank_out(cells: Sequence[str], rows: list[int]) -> Sequence[str]:
    if not rows:
        return cells
    kept = list(cells)
    for row in rows:
        kept[row] = ""
    return kept


def groups(body: Body, stamps: Stamps, periods: Ints | None) -> Iterator[tuple[str, Ints]]:
    """Each series' name and rows, in the file's order. A wide table is one group with no name."""
    rows = np.flatnonzero(stamps["kind"])
    if any(body.labels[place].overflowed for place in body.layout.tags):
        raise TableError(f"more than the limit of {MAX_LABELS:,} tags; export fewer")
    varying = [p for p in body.layout.labels if not body.labels[p].overflowed]
    varying = [p for p in varying if np.ptp(body.labels[p].codes[rows]) > 0]
    keys = list(body.layout.tags)
    if varying:
        wall = stamps["day"][rows].astype(np.int64) * DAY_MS + stamps["ms"][rows]
        keys += _needed_keys(body, varying, rows, wall if periods is None else wall + periods[rows])
    if not keys:
        yield "", rows
        return
    codes = _combine(body, keys, rows)
    parts = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    for part in sorted((part for part in parts if len(part)), key=lambda part: part[0]):
        if not (name := _name(body, sorted(keys), int(part[0]))).startswith(MARKER):
            yield name, part


def _combine(body: Body, keys: list[int], rows: Ints) -> Ints:
    if not keys:
        return np.zeros(len(rows), np.int64)
    codes: Ints = body.labels[keys[0]].codes[rows]  # type: ignore[assignment]
    for key in keys[1:]:
        pairs = codes.astype(np.int64) * (MAX_LABELS + 1) + body.labels[key].codes[rows]
        codes = np.unique(pairs, return_inverse=True)[1]
    if codes.max() > MAX_LABELS:
        raise TableError(f"more than the limit of {MAX_LABELS:,} series; export fewer")
    return codes


def _needed_keys(body: Body, candidates: list[int], rows: Ints, wall: Ints) -> list[int]:
    """The labels without which series would run together. A weekday or a rate band is not one."""
    keys = list(body.layout.tags)

    def repeats(keys: list[int]) -> float:
        pairs = (wall - wall.min()) * (MAX_LABELS + 1) + _combine(body, keys, rows)
        return 1 - len(np.unique(pairs)) / len(rows)

    candidates = [p for p in candidates if len(body.labels[p].names) <= len(rows) / 2 + 1]
    candidates.sort(key=lambda place: len(body.labels[place].names))
    share = repeats(keys)
    if share <= _FEW_REPEATS and not keys and len(body.layout.values) == 1:
        gaps = np.diff(np.unique(wall))
        # Tags that are logged on change never share a time, and neither do they keep a step.
        return candidates[-1:] if len(gaps) and np.mean(gaps == np.median(gaps)) < 0.5 else []
    for place in candidates:
        if share > _FEW_REPEATS and (fewer := repeats([*keys, place])) < share - 0.01:
            keys, share = [*keys, place], fewer
    return keys[len(body.layout.tags) :]


def _name(body: Body, keys: list[int], row: int) -> str:
    def text(place: int) -> str:
        return body.labels[place].names[int(body.labels[place].codes[row])]

    parts = [
        text(key) for key in keys if text(key) and not keywords.is_named(text(key), keywords.VALUE)
    ]
    if not parts:  # InfluxDB's field is often just "value"
        names = body.layout.heading.names
        parts = [text(p) for p in body.layout.labels if names[p] == "_measurement"]
    return ".".join(parts) or text(keys[0])
