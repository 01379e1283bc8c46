"""Simulates trial schedules, and remembers the best. An interrupted search answers from here."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.program import Solution
from pumpwright.planning.plant.interface import Plant
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

_LEVELS = ("level_m", "lowest_level_m", "highest_level_m")
_MAX_KEPT_PRESSURES = 1_000_000  # in a large network, they are most of what a run holds


@dataclass(frozen=True)
class Relaxation:
    """The optimum of a linear model in which combinations may be blended."""

    model: LinearModel
    solution: Solution


class _Runs:
    """Simulates each schedule once. The passes of a search often propose the same ones again."""

    def __init__(self, simulate: Callable[[Floats], Trajectory]) -> None:
        self._simulate = simulate
        self._kept: dict[bytes, Trajectory] = {}

    def __call__(self, controls: Floats) -> Trajectory:
        if (run := self._kept.get(key := controls.tobytes())) is None:
            run = self._simulate(controls)
            if len(self._kept) * run.lowest_pressure_m.size > _MAX_KEPT_PRESSURES:
                self._kept.clear()
            self._kept[key] = run
        return run


class Incumbent:
    """`best` is the best by quick simulation, and `verified` the best that has been replayed."""

    def __init__(self, evaluator: Evaluator, plant: Plant, first: Evaluation, deadline: float):
        self.evaluator, self.plant, self.best = evaluator, plant, first
        self.verified: Evaluation | None = None
        self.relaxation: Relaxation | None = None  # the latest; its duals value water and limits
        self.relaxed_cost: float | None = None  # of the latest that was free to change everything
        self.gap = np.inf  # what the latest relaxation of all the groups could gain
        self.reserve_s = 0.0  # kept from the present phase, for those after it
        self.second_search_s = 0.0  # kept too, while a level or a pressure is out
        self._deadline = deadline
        self._quick_run, self._exact_run = _Runs(plant.run), _Runs(plant.replay)
        self._unverified: list[Floats] = []  # schedules that were the best, and looked feasible
        self._replay: Evaluation | None = None
        self._bias: dict[str, Floats] | None = None

    def restarted(self, evaluator: Evaluator, controls: Floats) -> "Incumbent":
        """For another search, in the time that is left. It has replayed these controls."""
        first = evaluator(controls, self._quick_run(controls))
        incumbent = Incumbent(evaluator, self.plant, first, self._deadline)
        incumbent._quick_run, incumbent._exact_run = self._quick_run, self._exact_run
        incumbent.replay(controls)
        return incumbent

    def left_s(self) -> float:
        is_unsafe = self.best.is_unsafe and (self.verified or self.best).is_unsafe
        reserve_s = self.reserve_s + is_unsafe * self.second_search_s
        return self._deadline - reserve_s - time.monotonic()

    def out_of_time(self) -> bool:
        return self.left_s() <= 0

    def simulate(self, controls: Floats) -> Evaluation:
        """A quick simulation, corrected by its error at the last replay."""
        run, bounds = self._quick_run(controls), self.evaluator.problem.bounds
        max_m = np.where(bounds.has_altitude_valve, bounds.roof_m, np.inf)
        levels = {k: np.minimum(getattr(run, k) + m, max_m) for k, m in self._biases().items()}
        trial = self.evaluator(controls, replace(run, **levels))
        if trial.beats(self.best):
            self.best = trial
            if trial.feasible:
                self._unverified.append(controls)
        return trial

    def replay(self, controls: Floats) -> Evaluation:
        """An exact simulation in the unmodified model."""
        before = self.best
        self._unverified = [each for each in self._unverified if (each != controls).any()]
        self.best = trial = self.evaluator(controls, self._exact_run(controls))
        if self.verified is None or trial.beats(self.verified):
            self.verified = trial
        self._replay, self._bias = trial, None
        if self.evaluator.problem.bounds.is_clipped(trial.run) and not self.out_of_time():
            # It hides how far the tank would go, and that is what the search must see.
            self._replay = self.evaluator(controls, self.plant.run(controls, fine=True))
            self.best = self._replay if not self._replay.feasible else trial
            trial = self.best
        if before.feasible and not trial.feasible and (before.controls != controls).any():
            self.simulate(before.controls)
        return trial

    def best_verified(self, max_replays: int) -> Evaluation:
        """If that is infeasible, earlier incumbents are replayed first, the cheapest first."""
        assert self.verified is not None
        for controls in self._unverified[: -max_replays - 1 : -1]:
            if not self.verified.feasible:
                self.replay(controls)
        return self.verified

    def _biases(self) -> dict[str, Floats]:
        if self._bias is None and self._replay is not None:
            exact, quick = self._replay.run, self._quick_run(self._replay.controls)
            self._bias = {key: getattr(exact, key) - getattr(quick, key) for key in _LEVELS}
        return self._bias or {}
