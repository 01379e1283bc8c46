"""In operation, levels prefer to keep a safety margin for errors of the forecast and the model.

soft_low[t] <= level[t] <= soft_high[t]
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Violation
from pumpwright.planning.constraints.tank_levels import LevelLimits
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.stages import Stages
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats


class LevelMargin(Constraint):
    ORDER = 20

    @property
    def _weight(self) -> Floats:
        return self.scale.level_per_m / 4

    def add_rows(self, model: LinearModel) -> None:
        problem, bounds = self.problem, self.problem.bounds
        for limit, sign, soft_m, hard_m in (
            (LevelLimits.MIN_LEVEL, 1, bounds.soft_low_m, bounds.low_m),
            (LevelLimits.MAX_LEVEL, -1, bounds.soft_high_m, bounds.high_m),
        ):
            needed_m = sign * (problem.equivalent_level_m(soft_m) - model.level_m)
            needed_m = np.where(soft_m != hard_m, needed_m, -np.inf)[1:]
            terms, weight = [(model.rise[1:, :, None], sign)], self._weight
            model.add_limit(limit.id, list(problem.site.tanks), terms, needed_m, weight)

    def add_stage_costs(self, stages: Stages) -> None:
        bounds = self.problem.bounds
        if bounds.has_margins:
            stages.add_level_bound(1, bounds.soft_low_m, self._weight)
            stages.add_level_bound(-1, bounds.soft_high_m, self._weight)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        bounds, tanks = self.problem.bounds, list(self.problem.site.tanks)
        if bounds.has_margins:
            outside_m = np.maximum(
                bounds.soft_low_m - run.level_m, run.level_m - bounds.soft_high_m
            )
            yield Violation(None, tanks, np.maximum(outside_m[1:], 0), self._weight)
