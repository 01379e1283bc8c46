"""Simulates what an optimiser asks for, within the budget, and remembers the best."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumpwright.planning.judge import Judge, Verdict
from pumpwright.planning.plant import Plant, Trajectory
from pumpwright.planning.published.penalty import residuals, squares, weighted
from pumpwright_adapters.epanet.network import Floats

_CORRECTED = ("level_m", "lowest_level_m", "highest_level_m", "lowest_pressure_m")


class _SpentError(Exception):
    """A stage has no simulations or no time left."""


@dataclass(frozen=True)
class Point:
    controls: Floats
    residuals: Floats

    def objective(self, weight: float) -> float:
        return float(squares(weighted(self.residuals, weight)))


class Trials:
    """Call it with controls, inside `stage`."""

    def __init__(self, judge: Judge, plant: Plant, first: Verdict, deadline: float) -> None:
        self.judge, self.plant, self.best = judge, plant, first
        self._deadline = deadline
        # On the plant's count of simulations. One is kept for the answer's replay.
        self._allowance: float = judge.problem.site.settings.planning.simulations - 1
        self._replayed: Verdict | None = None
        self._errors: dict[str, Floats] = {}

    @contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """The block is cut short once it has used this share of the simulations or time left."""
        outer, used, now = (
            (self._allowance, self._deadline),
            self.plant.simulations,
            time.monotonic(),
        )
        self._allowance = used + share * (self._allowance - used)
        self._deadline = now + share * (self._deadline - now)
        try:
            with suppress(_SpentError):
                yield
        finally:
            self._allowance, self._deadline = outer

    def __call__(self, controls: Floats) -> Point:
        self._afford(1)
        verdict = self.judge(controls, self._corrected(self.plant.run(controls)))
        if verdict.rank < self.best.rank:
            self.best = verdict
        return Point(controls, residuals(self.judge, verdict))

    def correct_near(self, controls: Floats) -> None:
        """Measures the quick run's error against a replay, and takes it off from now on."""
        self._afford(3)
        quick = self.plant.run(controls)
        if self.judge.problem.bounds.stopped_by_a_wall(self._corrected(quick)):
            return  # the replay would stop at it, and hide the miss
        if not np.array_equal(controls, self.best.controls):
            self._replay(self.best.controls)
        fine = self._replay(controls).run
        self._errors = {key: getattr(fine, key) - getattr(quick, key) for key in _CORRECTED}
        self.best = self._replayed or self.best

    def answer(self) -> Verdict:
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

    def _replay(self, controls: Floats) -> Verdict:
        verdict = self.judge(controls, self.plant.replay(controls))
        if self._replayed is None or verdict.rank < self._replayed.rank:
            self._replayed = verdict
        return verdict

    def _corrected(self, run: Trajectory) -> Trajectory:
        corrected: dict[str, Any] = {k: getattr(run, k) + e for k, e in self._errors.items()}
        return replace(run, **corrected)
