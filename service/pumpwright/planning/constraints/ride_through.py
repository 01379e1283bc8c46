"""A tank always holds its reserve: enough to meet the forecast with its supply stopped.

volume[t] - volume at the floor >= the demand that it serves, from t to t + hours
level[t] >= the lowest level under the own controls, unless the hours are stated
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.constraints.tank_levels import NEGLIGIBLE_LEVEL_M, LevelSide
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

# A plan aims at the reserve itself, with no margin. So little below it is no shortfall: the own
# controls may reach their lowest level with every pump running, and no plan can do better.
_TOLERANCE_M = 0.03


class ReserveLimits(Limit):
    RIDE_THROUGH = LimitInfo(
        "m",
        "Tank {id} is {amount} short of its reserve at {time}",
        (0.1, "The reserve of {id}: 10 cm lower"),
        subject="tank",
        priority=Priority.RESERVE,
        negligible=NEGLIGIBLE_LEVEL_M,
    )


class RideThrough(Constraint):
    def add_rows(self, model: LinearModel) -> None:
        for side in self._sides():
            side.add_rows(model)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        return (side.violation(list(self.problem.site.tanks), run) for side in self._sides())

    def level_floors(self) -> Iterator[tuple[Floats, Floats]]:
        return ((side.limit_m, side.weight) for side in self._sides())

    def _sides(self) -> Iterator[LevelSide]:
        if np.isfinite(reserve_m := self.problem.bounds.reserve_m).any():
            weight = self.scale.level_per_m * 1.5 * self.scale.reserve_factor
            yield LevelSide(ReserveLimits.RIDE_THROUGH, 1, reserve_m, weight, _TOLERANCE_M)
