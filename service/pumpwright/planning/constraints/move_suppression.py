"""In its first two hours, a plan prefers to agree with the last plan.

penalty = weight x (1 for a start or a stop, or else |change of control| / (2 x its maximum))
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.stages import Stages
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

_HOURS = 2.0


def _move_size(problem: Problem, controls: Floats) -> Floats:
    """The bracket of the penalty above. `controls` may have axes between the step and the link."""
    if problem.previous is None:
        return np.zeros_like(controls)
    between = tuple(range(1, controls.ndim - 1))
    previous = np.expand_dims(problem.previous, between)
    high = np.expand_dims(problem.control_bounds.high, between)
    size = np.where((controls > 0) != (previous > 0), 1.0, np.abs(controls - previous) / high / 2)
    return np.asarray(
        size * np.expand_dims(problem.edge_hours[:-1] < _HOURS - 1e-9, (*between, -1))
    )


class MoveSuppression(Constraint):
    ORDER = 10

    @property
    def _weight(self) -> float:
        return self.scale.day * 5e-4

    def add_rows(self, model: LinearModel) -> None:
        size = _move_size(self.problem, model.candidates.controls).sum(axis=2)
        model.program.add_cost(model.share, (size - size[:, :1]) * self._weight)
        model.program.constant += size[:, 0].sum() * self._weight

    def add_stage_costs(self, stages: Stages) -> None:
        stages.cost += _move_size(self.problem, stages.controls).sum(axis=2) * self._weight

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        names, size = list(self.problem.site.scheduled), _move_size(self.problem, controls)
        yield Violation(None, names, size, self._weight)
