"""Notices a tank that keeps falling behind the model, as with a burst that no meter sees.

Each plan would expect the water that is lost, and would let the tank run down. So plans keep a
reserve against the loss, once the level falls. A level that stands still may be a tank that
overflows while its sensor reads low, and more water would make that worse.
"""

import math
from dataclasses import dataclass, replace

from pumpwright.estimation.level_validation import BALANCE_S, LevelEstimate
from pumpwright.model.config import TankConfig

# The loss that a fair model may show: of the tank's height in an hour, or of its fastest rate.
_USUAL_SHARE, _USUAL_RATE = 0.05, 0.12
_ENDS_AT = 0.5  # of that
_FALL_SHARE = 0.01  # of the tank's height
# The reserve outlasts the loss, which does not show while the tank is empty or not read.
_RESERVE_KEPT_S = 6 * 3600.0


@dataclass(frozen=True)
class WaterLoss:
    rate_mps: float = 0.0  # over about the last hour
    found: bool = False
    highest_m: float = 0.0  # of the readings since it began
    draining: bool = False  # the level has fallen since then
    reserve_mps: float = 0.0  # the rate that plans keep a reserve against
    drained_s: float = 0.0  # when it last drained, or was still low or losing water


def follow_loss(
    tank: TankConfig, before: WaterLoss, level: LevelEstimate, now_s: float
) -> WaterLoss:
    silent_s = max(now_s - level.reported_s - tank.report_s, 0.0)
    rate_mps = -level.imbalance_m * math.exp(-silent_s / BALANCE_S) / BALANCE_S
    usual_mps = max(_USUAL_SHARE * tank.height_m / 3600, _USUAL_RATE * tank.max_rate_mps)
    reserve_mps = before.reserve_mps if now_s - before.drained_s < _RESERVE_KEPT_S else 0.0
    loss = replace(before, rate_mps=rate_mps, reserve_mps=reserve_mps)
    if reserve_mps and (before.found or level.reading_m <= tank.limits_m[0]):
        loss = replace(loss, drained_s=now_s)  # pumps at full speed may hide a fall
    if rate_mps <= _ENDS_AT * usual_mps:
        return replace(loss, found=False, highest_m=level.reading_m, draining=False)
    found, highest_m = before.found or rate_mps > usual_mps, max(before.highest_m, level.reading_m)
    has_fallen = level.reading_m < highest_m - _FALL_SHARE * tank.height_m
    if before.draining or (found and has_fallen):
        loss = replace(loss, draining=True, reserve_mps=max(reserve_mps, rate_mps), drained_s=now_s)
    return replace(loss, found=found, highest_m=highest_m)
