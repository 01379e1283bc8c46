"""Whitens the difference between measured levels and the integral of the modelled inflows.

The difference is sensor noise plus a random walk, which comes from small errors in demand and in
switching times. A Kalman filter turns it into independent errors of unit size. The size of the walk
is estimated by maximum likelihood. So a tank in a well-metered zone gives information over days,
and a tank with unknown demand only from one period to the next.
"""

from dataclasses import dataclass

import numpy as np

from pumpwright_adapters.units import Flags, Floats

_WALKS_M2_PER_H = np.geomspace(3e-4, 1.0, 12) ** 2
_SWITCH_SHARES = (0.0, 0.3)  # switches fall on the rows, or anywhere between them
_LOST_M2 = 1e6


@dataclass(frozen=True)
class Drift:
    """By period and channel."""

    gain: Floats
    weight: Floats  # 0 where there is no level

    def whiten(self, gaps_m: Floats) -> Floats:
        """`gaps_m` has a third axis, for many series at once."""
        innovations_m, expected_m = np.empty_like(gaps_m), np.zeros(gaps_m.shape[1:])
        for period, (gap_m, gain) in enumerate(zip(gaps_m, self.gain[..., None], strict=True)):
            innovations_m[period] = innovation_m = gap_m - expected_m
            expected_m += gain * innovation_m
        return innovations_m * self.weight[..., None]


def likeliest_drift(
    gaps_m: Floats, noise_m2: Floats, hours: Floats, switch_m: Floats, follows: Flags
) -> Drift:
    """`noise_m2` is infinite where there is no level. `switch_m` is what a late row would add."""
    walks, shares = (each.ravel() for each in np.meshgrid(_WALKS_M2_PER_H, _SWITCH_SHARES))
    growth_m2 = hours[:, None, None] * walks + switch_m[..., None] ** 2 * shares
    growth_m2[~follows] = _LOST_M2
    gain, total_m2 = np.empty_like(growth_m2), np.empty_like(growth_m2)
    variance_m2 = np.zeros(growth_m2.shape[1:])
    for period, noise in enumerate(noise_m2[..., None]):
        variance_m2 = variance_m2 + growth_m2[period]
        total_m2[period] = variance_m2 + noise
        gain[period] = variance_m2 / total_m2[period]
        variance_m2 = variance_m2 * (1 - gain[period])
    weight = np.where(total_m2 < _LOST_M2, total_m2**-0.5, 0.0)
    periods, channels, choices = gain.shape
    every = Drift(gain.reshape(periods, -1), weight.reshape(periods, -1))
    errors = every.whiten(np.repeat(gaps_m, choices, axis=1)[..., None]).reshape(gain.shape)
    # Student's t with four degrees of freedom, so that a few leaps do not set the walk's size.
    negative_log_likelihood = 5 * np.log1p(errors**2 / 4) - 2 * np.log(
        np.where(weight > 0, weight, 1.0)
    )
    best = negative_log_likelihood.sum(axis=0).argmin(axis=1)
    return Drift(gain[:, np.arange(channels), best], weight[:, np.arange(channels), best])
