"""Follows changes far larger than a zone's history has taught: a burst, or a district rezoned."""

import numpy as np

from pumpwright.forecasting.smoothing import earlier, known, lower_median, row_mean
from pumpwright_adapters.epanet.network import Floats

RARE_SIZES = 6.0
"""A change is followed from this many times its usual size, and in full from twice that."""
LEAST_CHANGE = 0.08
SURGE_FADE = np.exp(-np.arange(24) / 12)


def follow_changes(correction: Floats, residual: Floats) -> Floats:
    """Moves each row's correction to what the row before it showed, where that was extreme.

    A rise counts after three hours. A fall counts only after most of a day, since a shut main
    opens again, and too little demand is the forecast that empties a tank.
    """
    before = earlier(residual, fill=np.nan)
    shift = np.where(np.isfinite(before).sum(axis=1) >= 12, lower_median(before), np.nan)
    correction = correction + _belief(shift) * (known(shift)[:, None] - row_mean(correction))
    surge = before[:, -3:].min(axis=1)
    rise = np.maximum(known(surge)[:, None] - correction[:, :1], 0)
    return np.asarray(correction + _belief(surge) * (surge > 0)[:, None] * rise * SURGE_FADE)


def _belief(changes: Floats) -> Floats:
    """From 0 to 1, as a column."""
    sizes = np.abs(changes)
    threshold = max(RARE_SIZES * float(known(lower_median(sizes))), LEAST_CHANGE)
    return np.clip(known(sizes) / threshold - 1, 0, 1)[:, None]
