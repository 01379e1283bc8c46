"""Rain and temperature, past and forecast, as the forecaster uses them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pumpwright.forecasting.smoothing import known
from pumpwright.forecasting.timeline import HORIZON_HOURS, Ints, Timeline
from pumpwright_adapters.epanet.network import Floats

DRYING_HOURS = 24
SOAKING_MM = 2.0


@dataclass(frozen=True)
class Weather:
    """Hourly from `start`, NaN where unknown."""

    start: datetime
    rain_mm: Floats
    temperature_c: Floats

    def covers(self, moment: datetime) -> bool:
        hour = np.array([self._hour(moment)])
        return bool(np.isfinite([_at(self.rain_mm, hour), _at(self.temperature_c, hour)]).any())

    def tables(self, timeline: Timeline, start: datetime) -> tuple[Floats, Floats]:
        """How wet the ground is, from 0 to 1, and the temperature, round a forecast's start."""
        past = len(timeline.past_cells)
        hours = self._hour(start) + np.arange(-past, HORIZON_HOURS)
        wetness, temperature_c = _wetness(_at(self.rain_mm, hours)), _at(self.temperature_c, hours)
        return (
            timeline.table(wetness[:past], wetness[past:]),
            timeline.table(temperature_c[:past], temperature_c[past:]),
        )

    def _hour(self, moment: datetime) -> int:
        return round((moment.timestamp() - self.start.timestamp()) / 3600)


def _at(values: Floats, hours: Ints) -> Floats:
    inside = (hours >= 0) & (hours < len(values))
    return np.where(inside, values[np.clip(hours, 0, len(values) - 1)], np.nan)


def _wetness(rain_mm: Floats) -> Floats:
    """Past the last report the ground is taken to dry for a day. After that it is unknown."""
    drying = np.exp(-np.arange(5 * DRYING_HOURS) / DRYING_HOURS)
    held_mm = np.convolve(known(rain_mm), drying)[: len(rain_mm)]
    reports = np.convolve(np.isfinite(rain_mm), np.ones(HORIZON_HOURS + 1))[: len(rain_mm)]
    return np.where(reports > 0, np.tanh(held_mm / SOAKING_MM), np.nan)
