"""`pumpwright history`: gives a new site a past, for its forecast and its calibration."""

from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from math import isnan
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.calibration.history import History, useful_signals
from pumpwright.cli.conventions import JsonOption, SiteArgument, console, print_json
from pumpwright.cli.history_options import ColumnOption, read_history
from pumpwright.cli.table_options import LayoutOption, TimezoneOption
from pumpwright.site.document import nearest
from pumpwright.site.loading import load_site
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.influx.client import Client, InfluxError
from pumpwright_adapters.influx.history import checked_query, own_query, read_series
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.store.database import StoreError
from pumpwright_adapters.store.retention import MEANS_DAYS
from pumpwright_adapters.store.schema import Series, series_of
from pumpwright_adapters.store.store import Store, store_path

SLOT = timedelta(minutes=5)

Samples = list[tuple[datetime, float]]

FileArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="CSV or xlsx. Without it, the site's InfluxDB is read."),
]
QueryOption = Annotated[
    list[str] | None,
    typer.Option(
        "--query",
        metavar="SIGNAL=SELECT...",
        help="Takes a signal from an InfluxQL query that has WHERE $timeFilter.",
    ),
]
DaysOption = Annotated[int, typer.Option(min=1, max=MEANS_DAYS, help="How far back from now.")]
StateOption = Annotated[
    Path | None,
    typer.Option(envvar="PUMPWRIGHT_STATE_DIR", help="In place of the site's control.state_dir."),
]


def command(
    site_file: SiteArgument,
    file: FileArgument = None,
    column: ColumnOption = None,
    timezone: TimezoneOption = None,
    layout: LayoutOption = None,
    query: QueryOption = None,
    days: DaysOption = MEANS_DAYS,
    state_dir: StateOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fill the site's history from a file or InfluxDB. What the daemon recorded is kept."""
    site, now = load_site(site_file), datetime.now(UTC)
    start = datetime.fromtimestamp(now.timestamp() // 3600 * 3600, UTC) - timedelta(days=days)
    if (file and query) or (not file and (column or timezone or layout)):
        raise InputError(
            "--column, --timezone and --layout go with a FILE, and --query without one"
        )
    if file:
        found = _from_file(read_history(site, file, column, timezone, layout))
    else:
        found = _from_influx(site, query or [], start, now)
    path, filled = store_path(state_dir or site.settings.control.state_dir, site.name), {}
    for signal, everything in found:
        if samples := [(time, value) for time, value in everything if start <= time < now]:
            filled[str(signal)] = hours = _fill(path, signal, samples)
            if not as_json:
                console().print(_summary(site, signal, samples, hours), soft_wrap=True)
    if as_json:
        print_json({"hours_filled": filled})
    if not filled:
        console(stderr=True).print(f"No values were found for the last {days} days.")
        raise typer.Exit(1)


def _from_file(history: History) -> Iterator[tuple[Signal, Samples]]:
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


def _from_influx(
    site: Site, pairs: list[str], start: datetime, end: datetime
) -> Iterator[tuple[Signal, Samples]]:
    if (settings := site.settings.historian) is None:
        raise InputError(f"{site.path}: it has no [historian] to read; add one, or give a FILE")
    queries = _queries(site, pairs)
    with closing(Client(settings)) as client:
        for signal, query in queries.items():
            try:
                yield signal, list(read_series(client, query, start, end))
            except InfluxError as error:
                raise InputError(f"{settings.url}: cannot read {signal}: {error}") from error


def _queries(site: Site, pairs: list[str]) -> dict[Signal, str]:
    """The user's, or else those that find what Pumpwright itself sent for this site."""
    signals = {str(signal): signal for signal in useful_signals(site)}
    if not pairs:
        own = (s for s in signals.values() if s in site.tags or s.group in ("tanks", "zones"))
        return {signal: own_query(site.name, _series(signal)) for signal in own}
    queries = {}
    for name, _, query in (pair.partition("=") for pair in pairs):
        if name.strip() not in signals:
            raise InputError(f"--query {name}: the site has no such signal{nearest(name, signals)}")
        queries[signals[name.strip()]] = checked_query(query)
    return queries


def _fill(path: Path, signal: Signal, samples: Samples) -> float:
    """Returns the hours that were filled."""
    try:
        with Store(path) as store:
            return round(store.fill(_series(signal), samples) * SLOT.seconds / 3600, 2)
    except StoreError as error:
        raise InputError(f"{error}; check the disk, and run this again") from error


def _series(signal: Signal) -> Series:
    series = series_of(signal)
    assert series, f"{signal} is missing from the schema"
    return series


def _summary(site: Site, signal: Signal, samples: Samples, hours: float) -> str:
    """With the range of values, in which a wrong unit shows."""
    first, last = (f"{samples[i][0].astimezone(site.timezone):%Y-%m-%d %H:%M}" for i in (0, -1))
    values = [value for _, value in samples]
    span = f"{_series(signal).field} {min(values):.4g} to {max(values):.4g}"
    return f"{signal}: {hours:,.0f} h filled; {first} to {last}; {span}"
