"""The band that holds 80% of outcomes, from the errors of the hindcasts."""

import numpy as np

from pumpwright.forecasting.data.smoothing import exponential_mean, row_mean, smooth
from pumpwright.forecasting.data.timeline import FUTURE_ROWS
from pumpwright_adapters.units import Floats

DEFAULT_ERROR = 0.12
"""The mean error assumed where none has been seen, as a share of the demand."""
NORMAL_QUANTILES = np.array([-1.6, 1.6])
"""The 10th and 90th centiles of normal noise, in mean absolute errors."""


def band(errors: Floats) -> tuple[Floats, Floats]:
    """What to add to each cell's forecast for the low and the high edge.

    The size of an error is predicted from that hour's recent errors, and from the errors of the
    last few days. The centiles of past errors, measured in those sizes, then set the edges.
    """
    sizes = np.abs(errors)
    long_run = exponential_mean(sizes, 30, DEFAULT_ERROR, 0.2)
    by_hour = (long_run + smooth(long_run, 1.5)) / 2
    relative = np.minimum(sizes / by_hour, 5)
    size = by_hour * np.sqrt(row_mean(exponential_mean(relative, 2, 1.0)))
    # Forecasts made across a gap are worse: about half as bad again, once it is weeks long.
    size *= 1 + 0.5 * exponential_mean(row_mean(np.isnan(errors).astype(float)), 4, 0.0, 0.01)
    size[-FUTURE_ROWS + 1 :] = np.maximum(size, row_mean(size))[-FUTURE_ROWS + 1 :]
    scores = (errors / size)[np.isfinite(errors)]
    edges = NORMAL_QUANTILES
    if scores.size:
        trust = scores.size / (scores.size + 168)
        # The weights were fitted to these same errors, so a short history looks too accurate.
        seen = np.quantile(scores, [0.1, 0.9]) * (1 + 2.5 / np.sqrt(scores.size))
        edges = trust * seen + (1 - trust) * edges
    return min(edges[0], 0) * size, max(edges[1], 0) * size
