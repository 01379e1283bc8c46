"""A pump that has stood for too long prefers to run for a step before the day ends.

sum of running[t] until midnight >= 1
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.stages import Moves, Stages, StateVariables
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Flags, Floats


class _HasRun(StateVariables):
    first, resolution = (0.0,), (1.0,)

    def __init__(self, runs: Flags, last_step: int, weight: float) -> None:
        self._runs, self._last_step, self._weight = runs, last_step, weight

    def advance(self, moves: Moves, values: Floats) -> tuple[Floats, Floats]:
        has_run = np.maximum(values, self._runs[moves.chosen] | (moves.step > self._last_step))
        return has_run, (1 - has_run[0]) * self._weight * (moves.step == self._last_step)


class Exercise(Constraint):
    @property
    def _weight(self) -> float:
        return self.scale.day * 0.1

    def add_rows(self, model: LinearModel) -> None:
        today = self.problem.hours_today > 0
        for bank in model.candidates.banks if model.candidates.combination is not None else ():
            if self.problem.links[bank[0]].needs_exercise:
                shares, counts = model.count(bank)
                terms = [(shares[today].reshape(1, -1), counts[today].reshape(1, -1))]
                model.program.add_soft_constraint("exercise", terms, 1, self._weight)

    def add_stage_costs(self, stages: Stages) -> None:
        last_step = np.count_nonzero(self.problem.hours_today) - 1
        for bank, counts in zip(stages.banks, stages.counts.T, strict=True):
            if self.problem.links[bank[0]].needs_exercise:
                stages.variables.append(_HasRun(counts > 0, int(last_step), self._weight))

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        for link, each in zip(self.problem.links, controls.T, strict=True):
            if link.needs_exercise and not each[self.problem.hours_today > 0].any():
                yield Violation(None, [link.name], np.ones((1, 1)), self._weight)
