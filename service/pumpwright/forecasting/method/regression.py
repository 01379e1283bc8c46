"""Fits the features' weights by L1 regression, and follows sudden large changes."""

import numpy as np
from numpy.typing import NDArray

from pumpwright.forecasting.data.smoothing import lag, lower_median, row_mean, zero_gaps
from pumpwright_adapters.units import Floats

Stack = NDArray[np.float32]
"""Tables of features, in single precision for speed."""

MEMORY_HALF_LIFE_DAYS = 200
RIDGE_WEIGHT = 40.0
"""Towards the prior weights, counted in hours of evidence."""
ROUNDS = 3
RARE_SIZES = 6.0
"""A change is followed from this many times its usual size, and in full from twice that."""
MIN_CHANGE = 0.08
SURGE_FADE = np.exp(-np.arange(24) / 12)


def fit_weights(features: Stack, target: Floats, prior: Floats) -> Floats:
    """Minimises sum(fade * |target - weights @ features|) + a ridge round the prior weights.

    `features` is a stack of tables shaped as `target`, which has NaN for gaps. It is solved by
    reweighted least squares. Errors well below the typical one count as squares, which keeps the
    reweighting steady.
    """
    fade = np.exp2((np.arange(len(target)) - len(target)) / MEMORY_HALF_LIFE_DAYS)
    importance = (fade[:, None] * np.isfinite(target)).ravel()
    if not importance.any():
        return prior
    design = features.reshape(len(features), -1)
    unexplained = zero_gaps(target).ravel() - prior.astype(design.dtype) @ design
    typical = max(float(np.average(np.abs(unexplained), weights=importance)), 1e-3)
    ridge = RIDGE_WEIGHT * typical * np.eye(len(prior))
    change = np.zeros(len(prior))
    for _ in range(ROUNDS):
        errors = np.abs(unexplained - change.astype(design.dtype) @ design)
        root = np.sqrt(importance / np.maximum(errors, typical / 2))
        weighted = design * root.astype(design.dtype)
        pushes = weighted @ (unexplained * root).astype(design.dtype)
        change = np.linalg.solve(weighted @ weighted.T + ridge, pushes)
    return prior + change


def follow_changes(correction: Floats, residual: Floats) -> Floats:
    """Moves each row's correction to what the row before it showed, where that was extreme.

    A rise counts after three hours. A fall counts only after most of a day, since a shut main
    opens again, and too little demand is the forecast that empties a tank.
    """
    before = lag(residual, fill=np.nan)
    shift = np.where(np.isfinite(before).sum(axis=1) >= 12, lower_median(before), np.nan)
    correction = correction + _confidence(shift) * (
        zero_gaps(shift)[:, None] - row_mean(correction)
    )
    surge = before[:, -3:].min(axis=1)
    rise = np.maximum(zero_gaps(surge)[:, None] - correction[:, :1], 0)
    return np.asarray(correction + _confidence(surge) * (surge > 0)[:, None] * rise * SURGE_FADE)


def _confidence(changes: Floats) -> Floats:
    """From 0 to 1, as a column."""
    sizes = np.abs(changes)
    threshold = max(RARE_SIZES * float(zero_gaps(lower_median(sizes))), MIN_CHANGE)
    return np.clip(zero_gaps(sizes) / threshold - 1, 0, 1)[:, None]
