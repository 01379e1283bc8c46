"""Small tables for tests."""

from zoneinfo import ZoneInfo

import numpy as np

from pumpwright_adapters.tables.options import Hints, TableOptions
from pumpwright_adapters.tables.reader import read_table


def read(folder, content, zone="Europe/Rome", **hints):
    """Writes text or bytes to a file, and reads it as a table."""
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, TableOptions(zone and ZoneInfo(zone), Hints(**hints)))


def only(table):
    (series,) = table.series.values()
    return series


def values(series):
    return [None if np.isnan(value) else value for value in series.values.tolist()]


def utc(series):
    """Its times to the minute, such as `2027-01-14T05:00`."""
    return np.datetime_as_string(series.times, "m").tolist()


def contents(table):
    return {name: values(series) for name, series in table.series.items()}
