"""Rain and temperature, past and forecast, as the forecaster uses them."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpwright.forecasting.data.hourly import next_hour
from pumpwright.forecasting.data.smoothing import zero_gaps
from pumpwright.forecasting.data.timeline import HORIZON_HOURS, Timeline
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.options import TableOptions
from pumpwright_adapters.tables.reader import read_table
from pumpwright_adapters.tables.resample import means
from pumpwright_adapters.tables.series import Table, TimeSeries
from pumpwright_adapters.units import HOUR, Floats, Ints

DRYING_HOURS = 24
SOAKING_MM = 2.0
_RAIN = r"rain|pr[eé]cip|prcp|niederschlag|pioggia|lluvia|chuva|pluie"
_TEMPERATURE = r"temp(?!o\b|s\b)"
_SOMETHING_ELSE = r"prob|chance|%|dew|soil|apparent|feels"
_INCHES = r"[(\[_ ](in|inch|inches)[)\]]?$"
_FAHRENHEIT = r"°\s*f|deg_?f|fahrenheit|[(\[_]f[)\]]?$"
_KELVIN = r"kelvin|[(\[_]k[)\]]?$"
MAX_HOURS = 20 * 8766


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
    held_mm = np.convolve(zero_gaps(rain_mm), drying)[: len(rain_mm)]
    reports = np.convolve(np.isfinite(rain_mm), np.ones(HORIZON_HOURS + 1))[: len(rain_mm)]
    return np.where(reports > 0, np.tanh(held_mm / SOAKING_MM), np.nan)


def site_weather(site: Site) -> Weather | None:
    """From `[forecast] weather_file`, if any. Raises InputError if that cannot be used."""
    path = site.settings.forecast.weather_file
    if path is None:
        return None
    try:
        status = path.stat()
    except OSError as error:
        remedy = "check forecast.weather_file"
        raise InputError(f"{path}: cannot be read ({error.strerror}); {remedy}") from error
    return _read_once(path, site.timezone, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=1)
def _read_once(path: Path, timezone: ZoneInfo, _version: tuple[int, int]) -> Weather:
    return weather_from(read_table(path, TableOptions(timezone=timezone)), timezone)


def weather_from(table: Table, timezone: tzinfo) -> Weather:
    """The columns are found by name. One of the two is enough."""
    rain, temperature = _column(table, _RAIN), _column(table, _TEMPERATURE)
    if rain is None and temperature is None:
        raise InputError(
            f"{table.path}: no weather among the columns ({', '.join(table.series)}); "
            'name one "rain (mm)" or "temperature (C)"'
        )
    step_s = max(series.step_s for series in table.series.values())
    end = next_hour(table, timezone) + max(round(step_s / 3600) - 1, 0) * HOUR
    hours = min(MAX_HOURS, -((table.first - end) // HOUR))
    start = end - hours * HOUR
    rain_mm, temperature_c = np.full((2, hours), np.nan)
    if rain is not None:
        # A row's depth fell over one step of the table, however long that is.
        per_hour = 3600 / rain.step_s if len(rain.times) > 1 else 1.0
        rain_mm = means(rain, start, 3600, hours) * per_hour * (25.4 if _in(rain, _INCHES) else 1)
    if temperature is not None:
        temperature_c = means(temperature, start, 3600, hours)
        if _in(temperature, _FAHRENHEIT):
            temperature_c = (temperature_c - 32) / 1.8
        elif _in(temperature, _KELVIN):
            temperature_c = temperature_c - 273.15
    # Stations mark a missing value with a number such as -999.
    return Weather(
        start,
        np.where((rain_mm >= 0) & (rain_mm < 500), rain_mm, np.nan),
        np.where(np.abs(temperature_c) < 70, temperature_c, np.nan),
    )


def _column(table: Table, pattern: str) -> TimeSeries | None:
    for name, series in table.series.items():
        if re.search(pattern, name, re.I) and not re.search(_SOMETHING_ELSE, name, re.I):
            return series
    return None


def _in(series: TimeSeries, unit: str) -> bool:
    return any(re.search(unit, text, re.I) for text in (series.name, f"({series.unit})"))
