"""The band that holds 80% of outcomes, from the errors of the forecast's own rehearsals."""

import numpy as np

from pumpwright.forecasting.smoothing import blurred, fading_mean, row_mean
from pumpwright.forecasting.timeline import FUTURE_ROWS
from pumpwright_adapters.epanet.network import Floats

UNTRIED_ERROR = 0.12
"""The mean error assumed where none has been seen, as a share of the demand."""
NORMAL_QUANTILES = np.array([-1.6, 1.6])
"""The 10th and 90th centiles of normal noise, in mean absolute errors."""


def band(errors: Floats) -> tuple[Floats, Floats]:
    """What to add to each cell's forecast for the low and the high edge.

    The size of an error is foretold from that hour's errors lately and from how rough the last few
    days were. The centiles of the past errors, measured in those sizes, then set the edges.
    """
    sizes = np.abs(errors)
    long_run = fading_mean(sizes, 30, UNTRIED_ERROR, 0.2)
    by_hour = (long_run + blurred(long_run, 1.5)) / 2
    relative = np.minimum(sizes / by_hour, 5)
    size = by_hour * np.sqrt(row_mean(fading_mean(relative, 2, 1.0)))
    # Forecasts made across a gap are worse: about half as bad again, once it is weeks long.
    size *= 1 + 0.5 * fading_mean(row_mean(np.isnan(errors).astype(float)), 4, 0.0, 0.01)
    size[-FUTURE_ROWS + 1 :] = np.maximum(size, row_mean(size))[-FUTURE_ROWS + 1 :]
    scores = (errors / size)[np.isfinite(errors)]
    edges = NORMAL_QUANTILES
    if scores.size:
        trust = scores.size / (scores.size + 168)
        # The weights were fitted to these same errors, which flatters a short history most.
        seen = np.quantile(scores, [0.1, 0.9]) * (1 + 2.5 / np.sqrt(scores.size))
        edges = trust * seen + (1 - trust) * edges
    return min(edges[0], 0) * size, max(edges[1], 0) * size
