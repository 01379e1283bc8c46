"""What a table holds once it is read."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.keywords import plain
from pumpwright_adapters.tables.markets import Market
from pumpwright_adapters.tables.values.units import is_volume, unit_factor, without_unit
from pumpwright_adapters.units import Floats, Ints

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
_MAX_LISTED = 20


def to_ms(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(milliseconds=1)


def from_ms(ms: int) -> datetime:
    return EPOCH + timedelta(milliseconds=int(ms))


def usual_step_ms(times_ms: Ints) -> int:
    """The median spacing of sorted, distinct times; an hour if there is only one."""
    gaps = np.diff(times_ms)
    return int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else HOUR_MS


@dataclass(frozen=True, eq=False)
class TimeSeries:
    name: str
    unit: str | None  # as the file states it
    times: NDArray[np.datetime64]  # UTC, in ms, rising
    values: Floats  # NaN where the row is blank, text or of bad quality

    @property
    def times_ms(self) -> Ints:
        return self.times.view(np.int64)

    @cached_property
    def step_s(self) -> float:
        return usual_step_ms(self.times_ms) / 1000


@dataclass(frozen=True)
class Table:
    path: Path
    series: Mapping[str, TimeSeries]  # in the file's order; never empty
    notes: tuple[str, ...] = ()  # what was assumed or left out, for the user to see
    timezone: tzinfo | None = None  # the zone that the heading names, if it does
    labels: tuple[str, ...] = ()  # text that every row repeats, such as a region or a currency
    market: Market | None = None
    layout: str = ""  # in words, for the user to check
    guessed_encoding: str | None = None

    @property
    def first(self) -> datetime:
        return from_ms(min(series.times_ms[0] for series in self.series.values()))

    @property
    def last(self) -> datetime:
        return from_ms(max(series.times_ms[-1] for series in self.series.values()))

    def matching(self, name: str) -> list[TimeSeries]:
        """The series of this name; failing that, forgiving case, accents and a unit."""
        if self.guessed_encoding and name not in self.series:
            with suppress(UnicodeError):  # a site file in the same code page is read as Western
                name = name.encode("cp1252").decode(self.guessed_encoding)
        if name in self.series:
            return [self.series[name]]
        found = [s for s in self.series.values() if plain(s.name) == plain(name)]
        return found or [
            s for s in self.series.values() if plain(without_unit(s.name)) == plain(name)
        ]

    def pick(self, name: str) -> TimeSeries:
        """Raises InputError, listing the names, unless exactly one series matches."""
        found = self.matching(name)
        if len(found) != 1:
            raise InputError(f"{self.path}: no one column is named {name!r}; it has {self.listing}")
        return found[0]

    @property
    def listing(self) -> str:
        names = [repr(name) for name in self.series]
        return ", ".join(names[:_MAX_LISTED]) + (", ..." if len(names) > _MAX_LISTED else "")


def in_unit(series: TimeSeries, unit: str) -> TimeSeries:
    """In `L/s`, `m`, `kW` or `fraction`. A series that states no unit is taken to be in it."""
    if series.unit is None:
        return series
    if unit == "L/s" and is_volume(series.unit) and _only_rises(series.values):
        raise InputError(
            f"column {series.name!r} is a running total in {series.unit}; export the flow, "
            "or the volume of each interval"
        )
    factor = unit_factor(series.name, series.unit, unit, series.step_s)
    return replace(series, unit=unit, values=series.values * factor)


def _only_rises(values: Floats) -> bool:
    """Allowing for a counter that is reset each day."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).sum() > 10 * (steps < 0).sum())
