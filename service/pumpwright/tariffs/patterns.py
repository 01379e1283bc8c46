"""The price patterns of an EPANET model, on the local clock."""

from dataclasses import dataclass

import numpy as np

from pumpwright.site.site import DAY_S, Site
from pumpwright.site.values import WEEKDAYS
from pumpwright.tariffs.calendar import WEEKDAY_OF_DAY_ZERO, Calendar
from pumpwright_adapters.tables.series import Floats, Ints


@dataclass(frozen=True)
class Pattern:
    """A curve that repeats each day, or each week, as `Site.model_seconds` has it."""

    calendar: Calendar
    origin_s: int  # a time on the local clock at which the cycle starts
    cycle_s: int
    starts_s: tuple[int, ...]  # of each value, within the cycle
    values: tuple[float, ...]

    @classmethod
    def of(cls, site: Site, name: str) -> "Pattern":
        network, weekday = site.network, site.settings.site.model_weekday
        cycle_s = 7 * DAY_S if weekday else DAY_S
        first_day = WEEKDAYS.index(weekday) - WEEKDAY_OF_DAY_ZERO if weekday else 0
        step_s = network.pattern_step_s
        starts = sorted({0, *range(-network.pattern_start_s % step_s, cycle_s, step_s)})
        values = tuple(network.multiplier(name, starts).tolist())
        origin_s = first_day * DAY_S + network.clock_start_s
        return cls(Calendar(site.timezone), origin_s, cycle_s, tuple(starts), values)

    def changes(self, start: int, end: int) -> Ints:
        clock_ms = {(self.origin_s + start_s) % DAY_S * 1000 for start_s in self.starts_s}
        return self.calendar.daily(list(clock_ms), start, end)

    def at(self, times: Ints) -> Floats:
        into_s = (self.calendar.wall_ms(times) // 1000 - self.origin_s) % self.cycle_s
        return np.array(self.values)[np.searchsorted(self.starts_s, into_s, side="right") - 1]
