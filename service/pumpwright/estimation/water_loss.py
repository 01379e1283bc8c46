"""Notices a tank that keeps falling behind the model, as with a burst that no meter sees.

Each plan would expect the water that is lost, and would let the tank run down. So plans keep a
reserve against the loss, once the level falls. A level that stands still may be a tank that
overflows while its sensor reads low, and more water would make that worse.
"""

import math
from dataclasses import dataclass

from pumpwright.estimation.level_validation import BALANCE_S, LevelEstimate
from pumpwright.model.config import TankConfig

# The loss that a fair model may show: of the tank's height in an hour, or of its fastest rate.
_USUAL_SHARE, _USUAL_RATE = 0.05, 0.12
_ENDS_AT = 0.5  # of that
_FALL_SHARE = 0.01  # of the tank's height


@dataclass(frozen=True)
class WaterLoss:
    rate_mps: float = 0.0  # over about the last hour
    found: bool = False
    highest_m: float = 0.0  # of the readings since it began
    draining: bool = False  # the level has fallen since then


def follow_loss(
    tank: TankConfig, before: WaterLoss, level: LevelEstimate, now_s: float
) -> WaterLoss:
    silent_s = max(now_s - level.reported_s - tank.report_s, 0.0)
    rate_mps = -level.imbalance_m * math.exp(-silent_s / BALANCE_S) / BALANCE_S
    usual_mps = max(_USUAL_SHARE * tank.height_m / 3600, _USUAL_RATE * tank.max_rate_mps)
    if rate_mps <= _ENDS_AT * usual_mps:
        return WaterLoss(rate_mps, highest_m=level.reading_m)
    found, highest_m = before.found or rate_mps > usual_mps, max(before.highest_m, level.reading_m)
    has_fallen = level.reading_m < highest_m - _FALL_SHARE * tank.height_m
    return WaterLoss(rate_mps, found, highest_m, before.draining or (found and has_fallen))
