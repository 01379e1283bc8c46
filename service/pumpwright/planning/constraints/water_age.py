"""The water in a tank grows no older than its limit. `model/water_age.py` estimates the age.

age[t] <= max_age_hours
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

_TOLERANCE_SHARE = 0.01
_DIFFERENCE_M = 0.02
_WEIGHT_DAYS = 0.5  # for an age of twice the limit, in each hour


class AgeLimits(Limit):
    WATER_AGE = LimitInfo(
        "h",
        "The water in {id} is {amount} too old at {time}",
        (1.0, "The greatest age in {id}: one hour more"),
        priority=Priority.STORAGE,
    )


class WaterAge(Constraint):
    def add_rows(self, model: LinearModel) -> None:
        """Each tank's age is linearised in its own levels, by central differences."""
        level_m, edges = model.run.level_m, self.problem.steps + 1
        for tank, name, max_h, weight in self._limits:
            moves_m = np.zeros((edges - 1, *level_m.shape))
            moves_m[:, 1:, tank] = _DIFFERENCE_M * np.eye(edges - 1)
            up_h, down_h = (
                self.problem.ages_h(level_m + m)[:, 1:, tank] for m in (moves_m, -moves_m)
            )
            terms = [(model.rise[None, 1:, tank], (down_h - up_h).T / (2 * _DIFFERENCE_M))]
            over_h = self.problem.ages_h(level_m)[1:, tank] - max_h
            model.add_limit(AgeLimits.WATER_AGE.id, [name], terms, over_h, weight[:, 0])

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        ages_h = self.problem.ages_h(run.level_m) if self._limits else np.empty(0)
        for tank, name, max_h, weight in self._limits:
            over_h = np.maximum(ages_h[1:, [tank]] - max_h, 0)
            yield Violation(AgeLimits.WATER_AGE, [name], over_h, weight, _TOLERANCE_SHARE * max_h)

    @cached_property
    def _limits(self) -> list[tuple[int, str, float, Floats]]:
        per_step = self.scale.day * _WEIGHT_DAYS * self.problem.hours[:, None]
        return [
            (index, name, tank.max_age_hours, per_step / tank.max_age_hours)
            for index, (name, tank) in enumerate(self.problem.site.tanks.items())
            if tank.max_age_hours
        ]
