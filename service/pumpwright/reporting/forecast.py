"""A forecast as JSON, and as tables for the terminal."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
from rich.table import Table
from rich.text import Text

from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.method.patterns import Patterns
from pumpwright.reporting.terminal import printable
from pumpwright_adapters.units import HOUR


def forecast_document(forecast: Forecast, patterns: Sequence[Patterns] | None) -> dict[str, object]:
    document: dict[str, object] = {
        "mean": _round(forecast.mean),
        "low": _round(forecast.low),
        "high": _round(forecast.high),
    }
    if patterns is not None:
        document["patterns"] = [
            {
                "season": found.season,
                "day_type": found.day_type,
                "centres": [_round(centre) for centre in found.centres.tolist()],
                "memberships": {
                    day.isoformat(): _round(shares)
                    for day, shares in zip(found.dates, found.memberships.T.tolist(), strict=True)
                },
            }
            for found in patterns
        ]
    return document


def _round(values: Sequence[float]) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.6g}") for value in values]


def _decimals(largest: float) -> int:
    """Four figures for the largest value of a table."""
    return int(np.clip(3 - np.floor(np.log10(largest)), 0, 9)) if largest > 1e-9 else 1


def forecast_table(name: str, forecast: Forecast, timezone: tzinfo) -> Table:
    table = Table("Hour from", title=Text(printable(name)), caption="80% fall from low to high")
    for heading in ("Forecast", "Low", "High"):
        table.add_column(heading, justify="right")
    decimals = _decimals(max(map(abs, forecast.low + forecast.high)))
    for hour, values in enumerate(zip(forecast.mean, forecast.low, forecast.high, strict=True)):
        local = (forecast.start + hour * HOUR).astimezone(timezone)
        table.add_row(f"{local:%a %Y-%m-%d %H:%M %Z}", *(f"{v:.{decimals}f}" for v in values))
    return table


def patterns_table(patterns: Sequence[Patterns]) -> Table:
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
