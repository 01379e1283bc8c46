"""A Kalman filter of one tank's level h, and of the outflow q that no meter sees.

    dh/dt = the model's rise - q + noise        dq/dt = -q / _FORGET_S + noise

The outflow is also the model's error, so its usual size is `error_mps`. For each rival explanation
the filter keeps how its estimate would differ. The gain is the same for all, so that costs little.
docs/formulation.md has the equations.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

_FORGET_S = 4 * 3600.0  # a model's error lasts about as long as a peak of demand
AVERAGING_S = 1800.0  # the outflow is a mean over about so long, so that a short draw is no burst


class Difference(NamedTuple):
    level_m: float = 0.0
    outflow_mps: float = 0.0


@dataclass(frozen=True)
class TankFilter:
    level_m: float
    outflow_mps: float = 0.0
    error_mps: float = 0.0  # the standard deviation of the outflow, while nothing is wrong
    covariance: tuple[float, float, float] = (0.0, 0.0, 0.0)  # hh, hq, qq
    rivals: Mapping[str, Difference] = field(default_factory=dict)  # by explanation

    @property
    def deviation_m(self) -> float:
        """The standard deviation of the level."""
        return math.sqrt(max(self.covariance[0], 0.0))

    @property
    def unexplained_mps(self) -> float:
        """The least outflow, or inflow if it is negative, that any explanation leaves."""
        outflows = [self.outflow_mps + d.outflow_mps for d in (Difference(), *self.rivals.values())]
        return min(max(0.0, min(outflows)), max(outflows))


def predict(
    before: TankFilter,
    seconds: float,
    rise_mps: float,
    error_mps: float,
    rivals_mps: Mapping[str, float],
) -> TankFilter:
    """`rivals_mps` is the extra rise under each rival. One that has ended is kept till it fades."""
    if not 0 < before.error_mps <= error_mps:  # what a worse model left unexplained is no evidence
        before = forget_outflow(replace(before, error_mps=error_mps))
    kept = math.exp(-seconds / _FORGET_S)
    span_s = _FORGET_S * (1 - kept)  # over which the present outflow acts
    hh, hq, qq = before.covariance
    wander = 2 * seconds / _FORGET_S * (AVERAGING_S**2 + _FORGET_S**2)
    covariance = (
        hh
        - 2 * span_s * hq
        + span_s**2 * qq
        + error_mps**2 * (wander - span_s * _FORGET_S * (3 - kept)),
        kept * (hq - span_s * qq) - error_mps**2 * span_s * (1 - kept),
        kept**2 * qq + error_mps**2 * (1 - kept**2),
    )
    rivals = {
        id: Difference(m + rivals_mps.get(id, 0.0) * seconds - mps * span_s, mps * kept)
        for id, (m, mps) in {**dict.fromkeys(rivals_mps, Difference()), **before.rivals}.items()
        if id in rivals_mps or abs(m) / AVERAGING_S + abs(mps) > error_mps / 10
    }
    level_m = before.level_m + rise_mps * seconds - before.outflow_mps * span_s
    return TankFilter(level_m, before.outflow_mps * kept, error_mps, covariance, rivals)


def update(before: TankFilter, measured_m: float, noise_m: float) -> TankFilter:
    hh, hq, qq = before.covariance
    innovation_m, variance = measured_m - before.level_m, hh + noise_m**2
    level_gain, outflow_gain = (hh / variance, hq / variance) if variance else (1.0, 0.0)
    return TankFilter(
        before.level_m + level_gain * innovation_m,
        before.outflow_mps + outflow_gain * innovation_m,
        before.error_mps,
        (hh - level_gain * hh, hq - level_gain * hq, qq - outflow_gain * hq),
        {
            id: Difference(m - level_gain * m, mps - outflow_gain * m)
            for id, (m, mps) in before.rivals.items()
        },
    )


def adopt(before: TankFilter, id: str) -> TankFilter:
    """The rival's estimate becomes the filter's, and the filter's becomes the rival."""
    m, mps = before.rivals.get(id, Difference())
    rivals = {**before.rivals, id: Difference(-m, -mps)}
    level_m, outflow_mps = before.level_m + m, before.outflow_mps + mps
    return replace(before, level_m=level_m, outflow_mps=outflow_mps, rivals=rivals)


def forget_outflow(before: TankFilter) -> TankFilter:
    """The variance is that at which the filter settles, so that it learns at its usual pace."""
    variance = 2 * before.error_mps**2 * AVERAGING_S / _FORGET_S
    rivals = {id: Difference(each.level_m) for id, each in before.rivals.items()}
    covariance = before.covariance[0], 0.0, variance
    return TankFilter(before.level_m, 0.0, before.error_mps, covariance, rivals)
