"""Hourly history -> the next day's values, with a band.

The history is laid out by local days (`timeline`), and rid of faults and spikes (`screening`). Its
habit (`baseline`) is corrected by `clues`, weighed by how they would have served on past days
(`regression`), and by any sudden `changes`. The errors on those days give the `band`. Nothing is
kept between calls.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo
from functools import cached_property

import numpy as np

from pumpwright.forecasting import clues
from pumpwright.forecasting.band import band
from pumpwright.forecasting.baseline import Baseline, baseline
from pumpwright.forecasting.changes import follow_changes
from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.patterns import Patterns, daily_patterns, pattern_forecast
from pumpwright.forecasting.regression import Stack, fit_weights
from pumpwright.forecasting.screening import Screened, screen
from pumpwright.forecasting.smoothing import earlier, known, lower_median, row_mean
from pumpwright.forecasting.timeline import FUTURE_ROWS, Timeline
from pumpwright.forecasting.weather import Weather
from pumpwright_adapters.epanet.network import Floats

HISTORY_HOURS = 53 * 168
"""Older hours are not used. This reaches back to the same season last year."""
USUAL_WEEK_HOURS = 2
"""How many hours of history the size of the usual week is worth."""


@dataclass(frozen=True)
class Setting:
    """What is known of a place besides its history."""

    timezone: tzinfo = UTC
    holidays: Container[date] = ()
    weather: Weather | None = None


@dataclass(frozen=True)
class Forecaster:
    """`history` is hourly up to `start`, with NaN for gaps, and holds at least one value.

    `usual_week` has 168 values by the local clock from the start's hour. Its shape fills in what
    the history has not shown yet.
    """

    history: Floats
    start: datetime
    setting: Setting = Setting()
    usual_week: Floats | None = None

    def blend(self, usual_weights: Mapping[str, float] = clues.USUAL_WEIGHTS) -> Forecast:
        """The default forecast."""
        names, stack, target = self.evidence()
        usual = np.array([usual_weights.get(name, 0.0) for name in names])
        weighed = np.tensordot(fit_weights(stack, target, usual).astype(np.float32), stack, 1)
        correction = follow_changes(np.clip(weighed, -3, 3, dtype=float), target)
        # The hours beyond a day have no day before them to take clues from.
        correction[-1] = correction[-2, 12:].mean()
        return self._forecast(self._baseline.expected + correction)

    def by_patterns(self) -> Forecast:
        """The fuzzy patterns, scaled by the last 24 h; the baseline for a new type of day."""
        mixed = np.where(np.isnan(self._patterns), self._baseline.expected, self._patterns)
        return self._forecast(mixed + earlier(row_mean(known(self._screened.tamed - mixed))))

    def patterns(self) -> tuple[Patterns, ...]:
        return daily_patterns(self._timeline, self._expand(self._screened.tamed))

    def evidence(self) -> tuple[list[str], Stack, Floats]:
        """The clues' names, their tables, and the table that they are to explain."""
        timeline, base = self._timeline, self._baseline
        residual = self._errors(self._screened.tamed, base.expected)
        found = (
            clues.recent_days(base)
            | clues.recent_hours(residual)
            | clues.weekday_habits(timeline, base, residual)
            | clues.days_off(timeline, base, residual)
            | clues.season_patterns(base, self._patterns)
        )
        if weather := self.setting.weather:
            found |= clues.weather_change(base, *weather.tables(timeline, self.start))
        stack = np.stack(np.broadcast_arrays(*found.values()), dtype=np.float32)
        return list(found), stack, self._errors(self._screened.values, base.expected)

    @cached_property
    def _past(self) -> Floats:
        recent = self.history[-HISTORY_HOURS:]
        return recent[np.isfinite(recent).argmax() :]

    @cached_property
    def _timeline(self) -> Timeline:
        setting = self.setting
        return Timeline.of(self.start, len(self._past), setting.timezone, setting.holidays)

    @cached_property
    def _knee(self) -> float:
        """Demand varies in proportion, so the work is done in logarithms, but for small values.

        The inverse hyperbolic sine does that, and takes zero and reverse flow in its stride.
        """
        sizes = np.abs(self._past[np.isfinite(self._past) & (self._past != 0)])
        return float(lower_median(sizes)) / 2 if sizes.size else 1e-9

    def _compress(self, values: Floats) -> Floats:
        return np.arcsinh(values / self._knee)

    def _expand(self, values: Floats) -> Floats:
        return np.sinh(np.clip(values, -100, 100)) * self._knee

    @cached_property
    def _screened(self) -> Screened:
        timeline = self._timeline
        return screen(self._compress(timeline.table(self._past)), timeline.holidays[timeline.days])

    @cached_property
    def _baseline(self) -> Baseline:
        return baseline(self._timeline, self._screened.tamed, self._prior_week())

    @cached_property
    def _patterns(self) -> Floats:
        return self._compress(pattern_forecast(self._timeline, self._expand(self._screened.tamed)))

    def _prior_week(self) -> Floats:
        """The usual week, or a flat one, at the size of the history and from the first row."""
        history = self._expand(self._screened.tamed)
        seen = np.isfinite(history)
        if self.usual_week is None or not self.usual_week.any():
            return self._compress(np.full((7, 24), history[seen].sum() / max(seen.sum(), 1)))
        week = np.roll(self.usual_week.reshape(7, 24), len(history) - FUTURE_ROWS, axis=0)
        trusted = USUAL_WEEK_HOURS * week.mean()
        usual_total = np.resize(week, history.shape)[seen].sum()
        return self._compress(week * (history[seen].sum() + trusted) / (usual_total + trusted))

    def _errors(self, actual: Floats, expected: Floats) -> Floats:
        """NaN at each hour's first showing, when there was nothing to expect it from."""
        return np.where(np.cumsum(np.isfinite(actual), axis=0) > 1, actual - expected, np.nan)

    def _forecast(self, expected: Floats) -> Forecast:
        below, above = band(self._errors(self._screened.values, expected))
        floor = -np.inf if (self._screened.tamed < 0).any() else 0.0
        mean, low, high = (
            tuple(np.maximum(self._expand(self._timeline.future(table)), floor).tolist())
            for table in (expected, expected + below, expected + above)
        )
        return Forecast(self.start, mean, low, high)
