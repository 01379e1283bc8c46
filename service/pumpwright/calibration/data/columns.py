"""Finds a site's signals among the columns of a user's table, and puts them on one grid."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from pumpwright.calibration.data.history import History, useful_signals
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError, suggest_name
from pumpwright_adapters.signals import QUANTITIES, Quantity, Signal
from pumpwright_adapters.tables.resample import holds_ms, means, samples
from pumpwright_adapters.tables.series import Table, TimeSeries, from_ms, in_unit, to_ms
from pumpwright_adapters.tables.values.units import without_unit
from pumpwright_adapters.units import Floats

_STEPS_S = (300, 600, 900, 1200, 1800, 3600)
_LONGEST = timedelta(days=5 * 366)
_UNITS = {
    Quantity.LEVEL: "m",
    Quantity.PRESSURE: "m",
    Quantity.FLOW: "L/s",
    Quantity.POWER: "kW",
    Quantity.SPEED: "fraction",
}


def match_columns(site: Site, table: Table, mapping: Mapping[str, str]) -> dict[Signal, TimeSeries]:
    """`mapping` goes from a signal's name to a column's. Raises InputError if nothing matches."""
    signals = {str(signal): signal for signal in useful_signals(site)}
    found = {}
    for name, column in mapping.items():
        if name not in signals:
            raise InputError(
                f"--column {name}: the site has no such signal{suggest_name(name, signals)}"
            )
        found[signals[name]] = table.pick(column)
    folded = {name.casefold(): signal for name, signal in signals.items()}
    for heading, series in table.series.items():
        name = heading if heading in signals else without_unit(heading).strip()
        signal = signals.get(name) or folded.get(name.casefold())
        # A site that names no zones has one, whatever the file calls it.
        if not signal and not site.settings.zones and _is_the_only_demand(name, table):
            signal = Signal("zones", next(iter(site.zones)), "demand")
        if signal and series not in found.values():
            found.setdefault(signal, series)
    if not found:
        raise InputError(
            f"{table.path}: no column is named as a signal, such as {next(iter(signals))}; "
            f"it has {table.listing}. Rename them, or map each with --column SIGNAL=COLUMN"
        )
    return found


def _is_the_only_demand(name: str, table: Table) -> bool:
    names = [without_unit(heading).strip() for heading in table.series]
    return [each for each in names if each.startswith("zones.") and each.endswith(".demand")] == [
        name
    ]


def history_of(table: Table, columns: Mapping[Signal, TimeSeries]) -> History:
    """At the levels' own step, or as five-minute means if that is finer."""
    levels = [series for signal, series in columns.items() if signal.name == "level"]
    finest = min(levels or columns.values(), key=lambda series: series.step_s)
    step_s = next((step for step in _STEPS_S if finest.step_s <= 1.05 * step), None)
    if step_s is None:
        raise InputError(
            f"{table.path}: its rows are {finest.step_s / 3600:.3g} hours apart; "
            "export them at least hourly, and every 5 minutes if you can"
        )
    averaged = finest.step_s < 0.75 * _STEPS_S[0]
    end = from_ms(finest.times_ms[-1])
    start = from_ms(finest.times_ms[finest.times_ms >= to_ms(end - _LONGEST)][0])
    if averaged:
        start -= timedelta(seconds=start.timestamp() % step_s)
    grid = History(start, step_s, {}, averaged)
    count = int((end - start).total_seconds() // step_s) + 1
    try:
        values = {s: _on_grid(s, series, grid, count) for s, series in columns.items()}
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from error
    return History(start, step_s, values, averaged)


def _on_grid(signal: Signal, series: TimeSeries, grid: History, count: int) -> Floats:
    if unit := _UNITS.get(QUANTITIES[signal.name]):
        series = in_unit(series, unit)
    if grid.averaged:
        return means(series, grid.start, grid.step_s, count)
    if signal.name == "level":
        return samples(series, grid.start, grid.step_s, count)
    # What stood in the middle of the row: a line between rows would make up speeds.
    middles = to_ms(grid.start) + (2 * np.arange(count) + 1) * grid.step_s * 500
    rows = np.searchsorted(series.times_ms, middles, side="right") - 1
    held = (rows >= 0) & (middles - series.times_ms[rows] < holds_ms(series)[rows])
    return np.where(held, series.values[rows], np.nan)
