"""`pumpwright forecast`: the 24 hours after a file's last row."""

from collections.abc import Container, Mapping, Sequence
from datetime import UTC, date, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import typer
from rich.table import Table
from rich.text import Text

from pumpwright.cli.conventions import JsonOption, console, print_json, writing
from pumpwright.cli.table_options import LayoutOption, TimezoneOption, read_user_table
from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.forecaster import Forecaster, Setting
from pumpwright.forecasting.hourly import Histories, hourly_histories
from pumpwright.forecasting.patterns import Patterns
from pumpwright.forecasting.timeline import HOUR
from pumpwright.forecasting.weather_file import weather_from
from pumpwright.site.holidays import public_holidays
from pumpwright.web.terminal import printable
from pumpwright_adapters.errors import InputError

HOURS = 24
PICTURES = (".png", ".svg", ".pdf")


class Method(StrEnum):
    BLEND = "blend"
    PATTERNS = "patterns"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A history, as CSV or xlsx.")],
    timezone: TimezoneOption = None,
    country: Annotated[
        str | None, typer.Option(metavar="CC", help="Whose holidays apply, such as IT or DE-BY.")
    ] = None,
    weather: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Rain and temperature, past and forecast.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="`patterns` uses, and reports, the fuzzy daily patterns alone.")
    ] = Method.BLEND,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it, as PNG, SVG or PDF.")
    ] = None,
    layout: LayoutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Forecast the 24 hours after a file's last row, for each series in it."""
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot {plot}: end the name in one of {', '.join(PICTURES)}")
    holidays = _holidays(country)
    table = read_user_table(file, timezone, layout)
    zone = ZoneInfo(timezone) if timezone else table.timezone or UTC
    histories = hourly_histories(table, zone)
    skies = weather_from(read_user_table(weather, timezone, None), zone) if weather else None
    notes = list(histories.notes)
    if zone is UTC:
        notes.append("days are counted in UTC; give --timezone so that habits follow the clock")
    if skies and not skies.covers(histories.start):
        notes.append(f"{weather} has no weather for the forecast's first hour")
    for note in notes:
        console(stderr=True).print(printable(note), soft_wrap=True)

    setting = Setting(zone, holidays, skies)
    forecasts, patterns = {}, {}
    for name, history in histories.series.items():
        forecaster = Forecaster(history, histories.start, setting)
        if method is Method.PATTERNS:
            patterns[name] = forecaster.patterns()
        whole = forecaster.by_patterns() if method is Method.PATTERNS else forecaster.blend()
        forecasts[name] = whole.first(HOURS)

    if plot:
        _draw(plot, histories, forecasts, patterns, zone)
    if as_json:
        series = {name: _as_json(found, patterns.get(name)) for name, found in forecasts.items()}
        print_json({"start": histories.start.isoformat(), "series": series})
    else:
        for name, forecast in forecasts.items():
            console().print(_forecast_table(name, forecast, zone))
            if name in patterns:
                console().print(_patterns_table(patterns[name]))


def _holidays(country: str | None) -> Container[date]:
    try:
        return public_holidays(country)
    except ValueError as error:
        raise InputError(f"--country {country}: {error}") from error


def _draw(
    path: Path,
    histories: Histories,
    forecasts: Mapping[str, Forecast],
    patterns: Mapping[str, Sequence[Patterns]],
    timezone: tzinfo,
) -> None:
    from pumpwright.forecasting import plots

    if len(forecasts) > plots.MOST_SERIES:
        limit = f"a plot holds {plots.MOST_SERIES} series, and the file has {len(forecasts)}"
        raise InputError(f"--plot {path}: {limit}; export fewer, or leave out --plot")
    if patterns:
        figure = plots.patterns_figure(patterns)
    else:
        figure = plots.forecast_figure(histories.series, forecasts, timezone)
    with writing(path):
        figure.savefig(path)


def _as_json(forecast: Forecast, patterns: Sequence[Patterns] | None) -> dict[str, object]:
    document: dict[str, object] = {
        "mean": _rounded(forecast.mean),
        "low": _rounded(forecast.low),
        "high": _rounded(forecast.high),
    }
    if patterns is not None:
        document["patterns"] = [
            {
                "season": found.season,
                "day_type": found.day_type,
                "centres": [_rounded(centre) for centre in found.centres.tolist()],
                "memberships": {
                    day.isoformat(): _rounded(shares)
                    for day, shares in zip(found.dates, found.memberships.T.tolist(), strict=True)
                },
            }
            for found in patterns
        ]
    return document


def _rounded(values: Sequence[float]) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.6g}") for value in values]


def _decimals(largest: float) -> int:
    """Four figures for the largest value of a table."""
    return int(np.clip(3 - np.floor(np.log10(largest)), 0, 9)) if largest > 1e-9 else 1


def _forecast_table(name: str, forecast: Forecast, timezone: tzinfo) -> Table:
    table = Table("Hour from", title=Text(printable(name)), caption="80% fall from low to high")
    for heading in ("Forecast", "Low", "High"):
        table.add_column(heading, justify="right")
    decimals = _decimals(max(map(abs, forecast.low + forecast.high)))
    for hour, values in enumerate(zip(forecast.mean, forecast.low, forecast.high, strict=True)):
        local = (forecast.start + hour * HOUR).astimezone(timezone)
        table.add_row(f"{local:%a %Y-%m-%d %H:%M %Z}", *(f"{v:.{decimals}f}" for v in values))
    return table


def _patterns_table(patterns: Sequence[Patterns]) -> Table:
    table = Table("Season", "Type of day", caption="Unclear: a membership from 0.4 to 0.6")
    for heading in ("Low days", "Mean", "High days", "Mean", "Unclear"):
        table.add_column(heading, justify="right")
    for found in patterns:
        high_days = int((found.memberships[1] > 0.5).sum())
        low, high = np.nanmean(found.centres, axis=1)
        decimals = _decimals(max(abs(low), abs(high)))
        table.add_row(
            found.season,
            found.day_type,
            *(str(len(found.dates) - high_days), f"{low:.{decimals}f}"),
            *(str(high_days), f"{high:.{decimals}f}"),
            str((np.abs(found.memberships[1] - 0.5) <= 0.1).sum()),
        )
    return table
