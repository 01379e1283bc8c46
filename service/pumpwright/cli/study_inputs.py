"""The demand and price files of a backtest or a payback study, and the days that they cover."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.cli.conventions import console
from pumpwright.cli.key_values import table_of
from pumpwright.cli.table_options import read_user_table
from pumpwright.site.site import Site
from pumpwright.site.tariff import Tariff
from pumpwright.studies.bench import last_start
from pumpwright.studies.recorded import Record, fitted, record_of
from pumpwright.studies.rigging import changed
from pumpwright.tariffs.tariffs import Tariffs, load_tariffs
from pumpwright_adapters.errors import InputError

_OF_THE_SOURCE = {"source", "price", "periods", "scale", "tier"}
_OF_THE_FILE = {"file", "column", "unit", "timezone", "layout"}
_YEARS = range(1972, 2200)

StartOption = Annotated[
    datetime | None,
    typer.Option(
        "--start",
        formats=["%Y-%m-%d"],
        metavar="YYYY-MM-DD",
        help="The first day. By default the run ends where the files do, or else today.",
    ),
]
DemandOption = Annotated[
    Path | None, typer.Option("--demand", metavar="FILE", help="Demand as it was recorded.")
]
DemandColumnOption = Annotated[
    list[str] | None,
    typer.Option("--demand-column", metavar="[ZONE=]COLUMN", help="Which column is which zone's."),
]
DemandScaleOption = Annotated[
    float | None,
    typer.Option(
        "--demand-scale",
        help="Multiplies the file's demand. By default, a file far from the model's mean is "
        "brought to it.",
    ),
]
PricesOption = Annotated[
    Path | None,
    typer.Option("--prices", metavar="FILE", help="In place of the site's energy prices."),
]
TariffOption = Annotated[
    list[str] | None,
    typer.Option(
        "--tariff",
        metavar="KEY=VALUE",
        help="Sets a key of the tariff table, such as column, unit, timezone or markup_per_kwh.",
    ),
]


@dataclass(frozen=True)
class Files:
    demand: Path | None
    demand_columns: list[str] | None
    demand_scale: float | None
    timezone: str | None
    layout: list[str] | None
    prices: Path | None
    tariff_keys: list[str] | None


@dataclass(frozen=True)
class Inputs:
    site: Site
    tariffs: Tariffs
    record: Record | None
    first_day: date
    notes: tuple[str, ...]


def read_inputs(site: Site, files: Files, start: datetime | None, days: int) -> Inputs:
    """Raises InputError unless the files cover the days. Says what was assumed, on stderr."""
    _check(files, start)
    site, record = _with_prices(site, files), None
    try:
        tariffs = load_tariffs(site)
    except InputError as error:
        if files.prices and "[tariff" in str(error):
            raise InputError(f"{error}; here, write it as --tariff KEY=VALUE") from error
        raise
    if files.demand:
        zone = files.timezone or site.settings.site.timezone
        table = read_user_table(files.demand, zone, files.layout)
        record = record_of(site, table, files.demand_columns or ())
    first_day = start.date() if start else _latest_start(site, tariffs, record, days)
    begin, notes = site.time_zero(first_day), list(tariffs.notes)
    if (span := tariffs.published) and not span[0] <= begin <= span[1] - timedelta(days=days):
        first, end = (moment.astimezone(site.timezone) for moment in span)
        raise InputError(
            f"the prices run from {first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, which does not "
            f"cover {days} days from {first_day}; give a longer file, or choose other days"
        )
    if record:
        record, said = fitted(site, record, begin, days * 24, files.demand_scale)
        notes += said
    for note in notes:
        console(stderr=True).print(note, soft_wrap=True)
    return Inputs(site, tariffs, record, first_day, tuple(notes))


def _check(files: Files, start: datetime | None) -> None:
    if start and start.year not in _YEARS:
        raise InputError(f"--start: choose a year from {_YEARS[0]} to {_YEARS[-1]}")
    if files.demand_scale is not None and not 0 < files.demand_scale < 1e9:
        raise InputError(f"--demand-scale {files.demand_scale:g}: give a number above 0")
    if not files.demand and (files.demand_columns or files.demand_scale or files.layout):
        raise InputError("--demand-column, --demand-scale and --layout need --demand FILE")


def _with_prices(site: Site, files: Files) -> Site:
    """A price file replaces the source of the prices. Fees and peak charges stay."""
    if not files.prices and not files.tariff_keys:
        return site
    own = site.settings.tariff
    keys = {key: getattr(own, key) for key in own.model_fields_set}
    if files.prices:
        keys = {key: keys[key] for key in keys.keys() - _OF_THE_SOURCE - _OF_THE_FILE}
        keys |= {"file": files.prices, "timezone": files.timezone}
    return changed(site, tariff=table_of(Tariff, "--tariff", files.tariff_keys or (), keys))


def _latest_start(site: Site, tariffs: Tariffs, record: Record | None, days: int) -> date:
    ends = [record.end] if record else []
    ends += tariffs.published[1:] if tariffs.published else ()
    return last_start(site, min(ends, default=datetime.now(UTC)) - timedelta(days=days))
