"""`pumpwright forecast`: the 24 hours after a file's last row."""

from collections.abc import Container, Mapping, Sequence
from datetime import UTC, date, tzinfo
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import typer

from pumpwright.cli.options import (
    JsonOption,
    LayoutOption,
    TimezoneOption,
    read_user_table,
    writing,
)
from pumpwright.forecasting.data.hourly import Histories, hourly_histories
from pumpwright.forecasting.data.weather import weather_from
from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.forecaster import Forecaster, Locale
from pumpwright.forecasting.method.patterns import Patterns
from pumpwright.reporting.forecast import forecast_document, forecast_table, patterns_table
from pumpwright.reporting.terminal import console, print_json, printable
from pumpwright.site.holidays import public_holidays
from pumpwright_adapters.errors import InputError

HOURS = 24
PICTURES = (".png", ".svg", ".pdf")


ForecastMethod = Literal["blend", "patterns"]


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
        ForecastMethod,
        typer.Option(help="`patterns` uses, and reports, the fuzzy daily patterns alone."),
    ] = "blend",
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
        notes.append("days are counted in UTC; give --timezone so that days follow the local clock")
    if skies and not skies.covers(histories.start):
        notes.append(f"{weather} has no weather for the forecast's first hour")
    for note in notes:
        console(stderr=True).print(printable(note), soft_wrap=True)

    setting = Locale(zone, holidays, skies)
    forecasts, patterns = {}, {}
    for name, history in histories.series.items():
        forecaster = Forecaster(history, histories.start, setting)
        if method == "patterns":
            patterns[name] = forecaster.patterns()
        whole = forecaster.by_patterns() if method == "patterns" else forecaster.blend()
        forecasts[name] = whole.first(HOURS)

    if plot:
        _draw(plot, histories, forecasts, patterns, zone)
    if as_json:
        series = {
            name: forecast_document(found, patterns.get(name)) for name, found in forecasts.items()
        }
        print_json({"start": histories.start.isoformat(), "series": series})
    else:
        for name, forecast in forecasts.items():
            console().print(forecast_table(name, forecast, zone))
            if name in patterns:
                console().print(patterns_table(patterns[name]))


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
    from pumpwright.reporting import forecast_plots

    if len(forecasts) > forecast_plots.MAX_SERIES:
        limit = (
            f"a plot holds {forecast_plots.MAX_SERIES} series, and the file has {len(forecasts)}"
        )
        raise InputError(f"--plot {path}: {limit}; export fewer, or leave out --plot")
    if patterns:
        figure = forecast_plots.patterns_figure(patterns)
    else:
        figure = forecast_plots.forecast_figure(histories.series, forecasts, timezone)
    with writing(path):
        figure.savefig(path)
