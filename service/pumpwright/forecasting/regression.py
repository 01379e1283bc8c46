"""Weighs the clues by least absolute error, which no spike can drag about."""

import numpy as np
from numpy.typing import NDArray

from pumpwright.forecasting.smoothing import known
from pumpwright_adapters.epanet.network import Floats

Stack = NDArray[np.float32]
"""Tables of clues, in single precision for speed."""

MEMORY_HALF_LIFE_DAYS = 200
PULL = 40.0
"""Towards the usual weights, counted in hours of evidence."""
ROUNDS = 3


def fit_weights(clues: Stack, target: Floats, usual: Floats) -> Floats:
    """Minimises sum(fade * |target - weights @ clues|) + a ridge round the usual weights.

    `clues` is a stack of tables shaped as `target`, which has NaN for gaps. It is solved by
    reweighted least squares. Errors well below the typical one count as squares, which keeps the
    reweighting steady.
    """
    fade = np.exp2((np.arange(len(target)) - len(target)) / MEMORY_HALF_LIFE_DAYS)
    importance = (fade[:, None] * np.isfinite(target)).ravel()
    if not importance.any():
        return usual
    design = clues.reshape(len(clues), -1)
    unexplained = known(target).ravel() - usual.astype(design.dtype) @ design
    typical = max(float(np.average(np.abs(unexplained), weights=importance)), 1e-3)
    ridge = PULL * typical * np.eye(len(usual))
    change = np.zeros(len(usual))
    for _ in range(ROUNDS):
        errors = np.abs(unexplained - change.astype(design.dtype) @ design)
        root = np.sqrt(importance / np.maximum(errors, typical / 2))
        weighted = design * root.astype(design.dtype)
        pushes = weighted @ (unexplained * root).astype(design.dtype)
        change = np.linalg.solve(weighted @ weighted.T + ridge, pushes)
    return usual + change
