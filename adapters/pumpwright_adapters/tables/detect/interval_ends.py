"""Finds times that end their intervals, where only another column's heading says so."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.time_columns import (
    SampledColumns,
    TimeColumns,
    marks_the_end,
)
from pumpwright_adapters.tables.options import TableError, TableOptions
from pumpwright_adapters.tables.timestamps.instants import Timing, instants
from pumpwright_adapters.tables.timestamps.parse import parse_stamps, settle_dates
from pumpwright_adapters.tables.timestamps.timezones import zone_in
from pumpwright_adapters.units import Ints

_MOSTLY = 0.9


def with_interval_ends(
    clocks: Sequence[TimeColumns],
    names: Sequence[str],
    sample: SampledColumns,
    options: TableOptions,
) -> list[TimeColumns]:
    """Marks each clock that shows the same instants as one that is headed as an end."""

    def starts_if_ends(clock: TimeColumns) -> Ints:
        heading = clock.heading(names)
        stamps = parse_stamps(clock.cells(sample), options.timezone)
        if not stamps["kind"].all() or clock.part is not None:
            raise ValueError("the columns cannot be compared")
        settle_dates(stamps, heading, False, 0, options)
        periods = None if clock.period is None else np.array(list(map(int, sample[clock.period])))
        zone = zone_in(heading, options.timezone) or options.timezone
        return instants(
            stamps, periods, np.zeros(len(stamps), int), Timing(zone, "end", options)
        ).ms

    def agrees(clock: TimeColumns, other: TimeColumns) -> bool:
        with suppress(TableError, ValueError):
            return bool((starts_if_ends(clock) == starts_if_ends(other)).mean() > _MOSTLY)
        return False

    ending = [clock for clock in clocks if marks_the_end(clock.heading(names))]
    return [
        clock
        if clock in ending or keywords.has(clock.heading(names), keywords.START)
        else replace(clock, ends=any(agrees(clock, other) for other in ending))
        for clock in clocks
    ]
