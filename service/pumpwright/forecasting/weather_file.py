"""Reads a user's table of weather."""

import re
from datetime import tzinfo
from functools import lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpwright.forecasting.hourly import next_hour
from pumpwright.forecasting.timeline import HOUR
from pumpwright.forecasting.weather import Weather
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.options import TableOptions
from pumpwright_adapters.tables.reader import read_table
from pumpwright_adapters.tables.resample import means
from pumpwright_adapters.tables.series import Table, TimeSeries

_RAIN = r"rain|pr[eé]cip|prcp|niederschlag|pioggia|lluvia|chuva|pluie"
_TEMPERATURE = r"temp(?!o\b|s\b)"
_SOMETHING_ELSE = r"prob|chance|%|dew|soil|apparent|feels"
_INCHES = r"[(\[_ ](in|inch|inches)[)\]]?$"
_FAHRENHEIT = r"°\s*f|deg_?f|fahrenheit|[(\[_]f[)\]]?$"
_KELVIN = r"kelvin|[(\[_]k[)\]]?$"
MOST_HOURS = 20 * 8766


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
    hours = min(MOST_HOURS, -((table.first - end) // HOUR))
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
