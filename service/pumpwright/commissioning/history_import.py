"""Fills a new site's store with its past, from a file or from InfluxDB."""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from math import isnan
from pathlib import Path

from pumpwright.calibration.data.history import History, useful_signals
from pumpwright.site.site import Site
from pumpwright_adapters.addresses import shown_url
from pumpwright_adapters.errors import InputError, suggest_name
from pumpwright_adapters.influx.client import InfluxClient, InfluxError
from pumpwright_adapters.influx.history import checked_query, own_query, read_series
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.store.database import StoreError
from pumpwright_adapters.store.schema import Series, series_of
from pumpwright_adapters.store.store import Store

SLOT = timedelta(minutes=5)
Samples = list[tuple[datetime, float]]


def samples_from_file(history: History) -> Iterator[tuple[Signal, Samples]]:
    """A coarse row is spread over its slots: a level along a line, and the rest held."""
    shares = [
        part * SLOT.seconds / history.step_s for part in range(history.step_s // SLOT.seconds)
    ]
    for signal, column in history.columns.items():
        values, samples = column.tolist(), []
        sloped = signal.name == "level" and not history.averaged
        middle = SLOT.seconds / 2 / history.step_s
        for row, value in enumerate(values):
            rise = values[min(row + 1, len(values) - 1)] - value if sloped else 0.0
            samples += [(history.time(row + s), value + (s + middle) * rise) for s in shares]
        yield signal, [(time, value) for time, value in samples if not isnan(value)]


def samples_from_influx(
    site: Site, pairs: list[str], start: datetime, end: datetime
) -> Iterator[tuple[Signal, Samples]]:
    if (settings := site.settings.historian) is None:
        raise InputError(f"{site.path}: it has no [historian] to read; add one, or give a FILE")
    queries = _queries(site, pairs)
    with closing(InfluxClient(settings)) as client:
        for signal, query in queries.items():
            try:
                yield signal, list(read_series(client, query, start, end))
            except InfluxError as error:
                problem = f"cannot read {signal}: {error}"
                raise InputError(f"{shown_url(settings.url)}: {problem}") from error


def _queries(site: Site, pairs: list[str]) -> dict[Signal, str]:
    """The user's, or else those that find what Pumpwright itself sent for this site."""
    signals = {str(signal): signal for signal in useful_signals(site)}
    if not pairs:
        own = (s for s in signals.values() if s in site.tags or s.group in ("tanks", "zones"))
        return {signal: own_query(site.name, stored_series(signal)) for signal in own}
    queries = {}
    for name, _, query in (pair.partition("=") for pair in pairs):
        if name.strip() not in signals:
            raise InputError(
                f"--query {name}: the site has no such signal{suggest_name(name, signals)}"
            )
        queries[signals[name.strip()]] = checked_query(query)
    return queries


def fill_store(path: Path, signal: Signal, samples: Samples) -> float:
    """Returns the hours that were filled."""
    try:
        with Store(path) as store:
            return round(store.fill(stored_series(signal), samples) * SLOT.seconds / 3600, 2)
    except StoreError as error:
        raise InputError(f"{error}; check the disk, and run this again") from error


def stored_series(signal: Signal) -> Series:
    series = series_of(signal)
    assert series, f"{signal} is missing from the schema"
    return series
