"""Weighs the gap between measured levels and the levels that the model's inflows add up to.

The gap is a sensor's noise on top of a random walk, made of every small error in demand and in the
time of a switch. A Kalman filter turns it into independent errors of unit size. The size of the
walk is the one that makes the gap likeliest, so a tank with a well-metered zone counts over days,
and one whose demand is a guess counts only from spell to spell.
"""

from dataclasses import dataclass

import numpy as np

from pumpwright.calibration.cleaning import Flags
from pumpwright_adapters.epanet.network import Floats

_WALKS_M2_PER_H = np.geomspace(3e-4, 1.0, 12) ** 2
_SWITCH_SHARES = (0.0, 0.3)  # switches fall on the rows, or anywhere between them
_LOST_M2 = 1e6


@dataclass(frozen=True)
class Drift:
    """By spell and channel."""

    gain: Floats
    weight: Floats  # 0 where there is no level

    def whitened(self, gaps_m: Floats) -> Floats:
        """`gaps_m` has a third axis, for many series at once."""
        surprises_m, expected_m = np.empty_like(gaps_m), np.zeros(gaps_m.shape[1:])
        for spell, (gap_m, gain) in enumerate(zip(gaps_m, self.gain[..., None], strict=True)):
            surprises_m[spell] = surprise_m = gap_m - expected_m
            expected_m += gain * surprise_m
        return surprises_m * self.weight[..., None]


def likeliest_drift(
    gaps_m: Floats, noise_m2: Floats, hours: Floats, switch_m: Floats, follows: Flags
) -> Drift:
    """`noise_m2` is infinite where there is no level. `switch_m` is what a late row would add."""
    walks, shares = (each.ravel() for each in np.meshgrid(_WALKS_M2_PER_H, _SWITCH_SHARES))
    growth_m2 = hours[:, None, None] * walks + switch_m[..., None] ** 2 * shares
    growth_m2[~follows] = _LOST_M2
    gain, total_m2 = np.empty_like(growth_m2), np.empty_like(growth_m2)
    doubt_m2 = np.zeros(growth_m2.shape[1:])
    for spell, noise in enumerate(noise_m2[..., None]):
        doubt_m2 = doubt_m2 + growth_m2[spell]
        total_m2[spell] = doubt_m2 + noise
        gain[spell] = doubt_m2 / total_m2[spell]
        doubt_m2 = doubt_m2 * (1 - gain[spell])
    weight = np.where(total_m2 < _LOST_M2, total_m2**-0.5, 0.0)
    spells, channels, choices = gain.shape
    every = Drift(gain.reshape(spells, -1), weight.reshape(spells, -1))
    errors = every.whitened(np.repeat(gaps_m, choices, axis=1)[..., None]).reshape(gain.shape)
    # Student's t with four degrees of freedom, so that a few leaps do not set the walk's size.
    unlikeliness = 5 * np.log1p(errors**2 / 4) - 2 * np.log(np.where(weight > 0, weight, 1.0))
    best = unlikeliness.sum(axis=0).argmin(axis=1)
    return Drift(gain[:, np.arange(channels), best], weight[:, np.arange(channels), best])
