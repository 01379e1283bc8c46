"""The plant's model has a solution throughout the plan.

time without a hydraulic solution <= 1 minute
"""

from collections.abc import Iterator

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.stages import Stages
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

_ALLOWED_S = 60


class SolvabilityLimits(Limit):
    UNBALANCED = LimitInfo(
        "min",
        "The model has no answer for {amount} in the step to {time}",
        per_step=True,
        priority=Priority.OPERABLE,
    )


class Solvability(Constraint):
    def add_rows(self, model: LinearModel) -> None:
        """It needs no rows: a candidate that has no solution is not usable."""

    def add_stage_costs(self, stages: Stages) -> None:
        """It has none, for the same reason."""

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        if run.unbalanced_s.sum() > _ALLOWED_S:
            minutes, weight = run.unbalanced_s[:, None] / 60, self.scale.day / 100
            yield Violation(SolvabilityLimits.UNBALANCED, ["network"], minutes, weight, 0.0)
