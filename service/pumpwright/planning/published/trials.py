"""Simulates what an optimiser asks for, within the budget, and remembers the best."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.plant.interface import Plant
from pumpwright.planning.published.penalty import apply_weight, residuals, squares
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

_CORRECTED = ("level_m", "lowest_level_m", "highest_level_m", "lowest_pressure_m")


class _SpentError(Exception):
    """A stage has no simulations or no time left."""


@dataclass(frozen=True)
class Iterate:
    controls: Floats
    residuals: Floats

    def objective(self, weight: float) -> float:
        return float(squares(apply_weight(self.residuals, weight)))


class Trials:
    """Call it with controls, inside `stage`."""

    def __init__(
        self, evaluator: Evaluator, plant: Plant, first: Evaluation, deadline: float
    ) -> None:
        self.evaluator, self.plant, self.best = evaluator, plant, first
        self._deadline = deadline
        # On the plant's count of simulations. One is kept for the answer's replay.
        self._allowance: float = evaluator.problem.site.settings.planning.simulations - 1
        self._replayed: Evaluation | None = None
        self._errors: dict[str, Floats] = {}

    @contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """The block is cut short once it has used this share of the simulations or time left."""
        outer = (self._allowance, self._deadline)
        used = self.plant.simulations
        now = time.monotonic()
        self._allowance = used + share * (self._allowance - used)
        self._deadline = now + share * (self._deadline - now)
        try:
            with suppress(_SpentError):
                yield
        finally:
            self._allowance, self._deadline = outer

    def __call__(self, controls: Floats) -> Iterate:
        self._afford(1)
        evaluation = self.evaluator(controls, self._correct(self.plant.run(controls)))
        if evaluation.order < self.best.order:
            self.best = evaluation
        return Iterate(controls, residuals(self.evaluator, evaluation))

    def correct_near(self, controls: Floats) -> None:
        """Measures the quick run's error against a replay, and takes it off from now on."""
        self._afford(3)
        quick = self.plant.run(controls)
        if self.evaluator.problem.bounds.is_clipped(self._correct(quick)):
            return  # the replay would stop at it, and hide the violation
        if not np.array_equal(controls, self.best.controls):
            self._replay(self.best.controls)
        fine = self._replay(controls).run
        self._errors = {key: getattr(fine, key) - getattr(quick, key) for key in _CORRECTED}
        self.best = self._replayed or self.best

    def answer(self) -> Evaluation:
        """The best by replay. Out of time, the best by the corrected quick run."""
        if self.best is self._replayed or time.monotonic() >= self._deadline:
            return self.best
        last = self._replay(self.best.controls)
        return self._replayed or last

    def _afford(self, simulations: int) -> None:
        if (
            self.plant.simulations + simulations > self._allowance
            or time.monotonic() >= self._deadline
        ):
            raise _SpentError

    def _replay(self, controls: Floats) -> Evaluation:
        evaluation = self.evaluator(controls, self.plant.replay(controls))
        if self._replayed is None or evaluation.order < self._replayed.order:
            self._replayed = evaluation
        return evaluation

    def _correct(self, run: Trajectory) -> Trajectory:
        corrected: dict[str, Any] = {k: getattr(run, k) + e for k, e in self._errors.items()}
        return replace(run, **corrected)
