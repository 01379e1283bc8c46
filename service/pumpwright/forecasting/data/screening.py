"""Removes meter faults and one-off draws, so that they do not enter the seasonal profile."""

from dataclasses import dataclass

import numpy as np

from pumpwright.forecasting.data.smoothing import lag, lower_median, smooth, zero_gaps
from pumpwright_adapters.units import Flags, Floats

SPIKE_SPREADS = 8.0
"""In median absolute deviations: about five standard deviations of normal noise."""
MIN_SPREAD = 0.01
NEW_DAY_MARGIN = 0.8
"""A factor of about 2, for a holiday, or a weekday that has not been seen lately."""
DAILY_SWING = 1.5
"""A factor of about 4.5 from the median."""
IMPOSSIBLE = 2.0
"""Beyond the limit for a spike by this much (a factor of about 7) is a fault code, not water."""


@dataclass(frozen=True)
class Screened:
    values: Floats  # faults made into gaps
    clipped: Floats  # and spikes cut down to the range that is usual for their hour


def screen(table: Floats, holidays: Flags) -> Screened:
    """`table` is on a scale that is logarithmic for large values, and on which zero stays zero."""
    low, high = _usual_range(table, holidays)
    dropped_out = (table == 0) & (low > 0)
    faulty = dropped_out | (table > high + IMPOSSIBLE) | (table < low - IMPOSSIBLE)
    values = np.where(faulty, np.nan, table)
    return Screened(values, np.clip(values, low, high))


def _usual_range(table: Floats, holidays: Flags) -> tuple[Floats, Floats]:
    """A range around the median of the last week, widened by the usual effect of this weekday.

    So a draw that comes every week is kept, and so is a new level after four days.
    """
    usual = _week_median(table)
    # An hour seen only once or twice has no reliable median, so the other hours bound it.
    rare = np.isfinite(table).sum(axis=0) < 3
    if rare.any():
        middle = lower_median(table.ravel())
        usual[:, rare] = np.clip(usual[:, rare], middle - DAILY_SWING, middle + DAILY_SWING)
    deviation = table - usual
    weeks = [lag(deviation, 7 * back, np.nan) for back in (1, 2, 3)]
    weekly = lower_median(np.stack(weeks, axis=-1))
    unforeseen = np.isnan(weekly) | holidays
    weekly = zero_gaps(weekly)
    # A value that is itself the median says nothing of the spread.
    misses = np.where((deviation != 0) & ~rare, np.abs(deviation - weekly), np.nan)
    steady = (deviation == 0).sum(axis=0) > np.isfinite(misses).sum(axis=0)
    spread = np.where(steady, 0.0, zero_gaps(lower_median(misses.T)))
    margin = SPIKE_SPREADS * np.maximum(smooth(spread), MIN_SPREAD)
    margin = np.where(unforeseen, np.maximum(margin, NEW_DAY_MARGIN), margin)
    return usual + np.minimum(weekly, 0) - margin, usual + np.maximum(weekly, 0) + margin


def _week_median(table: Floats) -> Floats:
    """Over each row and the six with data before it. The first seven rows share one median."""
    filled = np.flatnonzero(np.isfinite(table).any(axis=1))
    size = min(7, len(filled))
    windows = np.lib.stride_tricks.sliding_window_view(table[filled], size, axis=0)
    medians = np.full_like(table, np.nan)
    medians[filled] = lower_median(windows)[np.maximum(np.arange(len(filled)) - size + 1, 0)]
    return medians
