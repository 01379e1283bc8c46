"""A pump that has stood for too long prefers to run for a step before the day ends.

sum of running[t] until midnight >= 1
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.objective import CostScale
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats


def exercise_weight(scale: CostScale) -> float:
    return scale.day * 0.1


class Exercise(Constraint):
    def add_rows(self, model: LinearModel) -> None:
        today = self.problem.hours_today > 0
        for bank in model.candidates.banks if model.candidates.combination is not None else ():
            if self.problem.links[bank[0]].needs_exercise:
                shares, counts = model.count(bank)
                terms = [(shares[today].reshape(1, -1), counts[today].reshape(1, -1))]
                model.program.add_soft_constraint("exercise", terms, 1, exercise_weight(self.scale))

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        for link, each in zip(self.problem.links, controls.T, strict=True):
            if link.needs_exercise and not each[self.problem.hours_today > 0].any():
                yield Violation(None, [link.name], np.ones((1, 1)), exercise_weight(self.scale))
