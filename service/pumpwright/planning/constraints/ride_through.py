"""A tank always holds enough to meet the forecast for some hours with its supply stopped.

volume[t] - volume at the floor >= the demand that it serves, from t to t + ride_through_hours
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.constraints.tank_levels import LevelSide
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats


class ReserveLimits(Limit):
    RIDE_THROUGH = LimitInfo(
        "m",
        "Tank {id} is {amount} short of its ride-through reserve at {time}",
        (0.1, "The ride-through reserve of {id}: 10 cm lower"),
        subject="tank",
        priority=Priority.STORAGE,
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
            yield LevelSide(ReserveLimits.RIDE_THROUGH, 1, reserve_m, self.scale.level_per_m * 1.5)
