"""Joins a table's columns into series: times in order, bad rows blank, each time once."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import Literal

import numpy as np

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.assemble.body import Body, groups
from pumpwright_adapters.tables.assemble.order import put_in_order
from pumpwright_adapters.tables.detect.columns import ValueColumn
from pumpwright_adapters.tables.detect.time_columns import TimeColumns, marks_the_end
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.series import DAY_MS, TimeSeries
from pumpwright_adapters.tables.timestamps.instants import Timing, instants
from pumpwright_adapters.tables.timestamps.parse import Stamps, settle_dates
from pumpwright_adapters.tables.timestamps.timezones import zone_in
from pumpwright_adapters.tables.values.labels import good_rows
from pumpwright_adapters.tables.values.units import unit_in
from pumpwright_adapters.units import Floats, Ints

# Not any title with a zone's name in it: that may be "Zone WEST", or the time of the export.
_ABOUT_TIME = re.compile(r"(?i)time ?zone|zeitzone|\btime(stamp)?s\b|^[^:]*\bUTC\b(?!.*\d:\d\d:)")


class Assembly:
    def __init__(
        self, body: Body, decimal: str, options: TableOptions, market_zone: tzinfo | None
    ) -> None:
        self.notes: list[str] = []
        self._body, self._decimal, self._options = body, decimal, options
        self._heading, self._market_zone = body.layout.heading, market_zone

    def stated_zone(self, clock: TimeColumns) -> tzinfo | None:
        """The zone that the heading, or a title above it, gives a clock."""
        heading = self._heading
        own = " ".join(f"{heading.names[n]} {heading.units[n] or ''}" for n in clock.places)
        titles = [title for title in heading.titles if _ABOUT_TIME.search(title)]
        zones = (zone_in(text, self._options.timezone) for text in (own, *titles))
        return next((zone for zone in zones if zone), self._market_zone)

    def series(self) -> Iterator[TimeSeries]:
        for clock in self._body.layout.clocks:
            if self._body.stamps(clock)["kind"].any():
                yield from self._of_clock(clock)

    def _of_clock(self, clock: TimeColumns) -> Iterator[TimeSeries]:
        body, heading = self._body, self._heading
        stamps, periods = body.stamps(clock), self._periods(clock)
        said = " ".join([clock.heading(heading.names), heading.units[clock.date[0]] or ""])
        dotted = body.layout.dotted_dates
        self.notes += settle_dates(stamps, said, dotted, body.first_line, self._options)
        zone = self.stated_zone(clock) or self._options.timezone
        timing = Timing(zone, self._marks(clock, stamps), self._options)
        read = ((c, self._values(c)) for c in body.layout.values if c.clock == clock)
        columns = {column: values for column, values in read if values is not None}
        for tag, rows in groups(body, stamps, periods):
            numbered = None if periods is None else periods[rows]
            found = instants(stamps[rows], numbered, rows + body.first_line, timing)
            self.notes += found.notes
            in_order = found.real.all() and bool((np.diff(found.ms) > 0).all())
            for column, values in columns.items():
                times, own = found.ms, values if len(rows) == len(values) else values[rows]
                if not in_order:
                    times, own, notes = put_in_order(found, own, rows + body.first_line, timing)
                    self.notes += notes
                name = self._name(tag, column, len(columns))
                unit = self._unit(column, rows) or unit_in(tag)
                if np.isnan(own).all():
                    self.notes.append(f"column {name!r} holds no good numbers, and was left out")
                else:
                    yield TimeSeries(name, unit, times.view("datetime64[ms]"), own)

    def _periods(self, clock: TimeColumns) -> Ints | None:
        if clock.period is None:
            return None
        periods = self._counted(clock.period)
        if clock.part is not None:
            parts = self._counted(clock.part)
            hours, parts = (each - (0 if (each == 0).any() else 1) for each in (periods, parts))
            periods = np.where(
                np.minimum(hours, parts) < 0, -1, hours * (parts.max() + 1) + parts + 1
            )
        self._body.stamps(clock)["kind"][periods < 0] = 0  # a daily mean, say
        return periods

    def _counted(self, place: int) -> Ints:
        """-1 where a row has no number."""
        column = self._body.labels[place]
        if column.overflowed:
            raise TableError(f"column {self._heading.names[place]!r} does not hold hours")
        found = (re.fullmatch(r"H?(\d{1,3})\D?", name) for name in column.names)
        return np.array([int(number[1]) if number else -1 for number in found])[column.codes]

    def _marks(self, clock: TimeColumns, stamps: Stamps) -> Literal["start", "end"] | None:
        if stated := self._options.hints.stamps:
            return stated
        heading, ms = clock.heading(self._heading.names), stamps["ms"][stamps["kind"] > 0]
        if clock.ends or marks_the_end(heading) or (len(ms) and ms.max() == DAY_MS and ms.all()):
            self.notes.append("each time was read as the end of its interval")
            return "end"
        return "start" if keywords.has(heading, keywords.START) and clock.part is None else None

    def _values(self, column: ValueColumn) -> Floats | None:
        """None if the column holds no number at all."""
        numbers, name = self._body.numbers[column.place], self._heading.names[column.place]
        values = numbers.finish(self._decimal)
        present = ~np.isnan(values)
        if not present.any():
            self.notes += [f"column {name!r} holds no numbers, and was left out"] * bool(name)
            return None
        if numbers.texts:
            self.notes.append(
                f"column {name!r} has text in {numbers.texts} cells, such as "
                f"{numbers.first_text[:40]!r}; they count as gaps"
            )
        for place in column.qualities:
            heading = self._heading.names[place]
            good, notes = good_rows(heading, self._body.labels[place], present, self._options)
            values[~good] = np.nan
            self.notes += notes
            if count := int((present & ~good).sum()):
                self.notes.append(f"column {heading!r} marks {count} values as bad")
        return values

    def _name(self, tag: str, column: ValueColumn, count: int) -> str:
        heading = self._heading.names[column.place] or f"column {column.place + 1}"
        if not tag:
            return heading
        return tag if count == 1 else f"{tag} {heading}"

    def _unit(self, column: ValueColumn, rows: Ints) -> str | None:
        name = self._heading.names[column.place]
        units = set(self._body.numbers[column.place].units)
        if column.unit is not None and not (labels := self._body.labels[column.unit]).overflowed:
            names = labels.names
            units |= {names[code] for code in np.unique(labels.codes[rows])} - {"", "-"}
        if len(units) > 1:
            listed = ", ".join(map(repr, sorted(units)[:5]))
            raise TableError(f"column {name!r} mixes the units {listed}; export it in one")
        return units.pop() if units else self._heading.units[column.place]
