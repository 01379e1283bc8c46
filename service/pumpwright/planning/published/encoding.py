"""A schedule as the optimisers see it: what runs, and how fast it would if it did.

Keeping the two apart spans the gap between off and the lowest speed. A fixed-speed pump or a
switch has only the first, and a reducing valve only the second.
"""

from functools import lru_cache

import numpy as np

from pumpwright.planning.constraints.commitment import commitment_rules
from pumpwright.planning.problem import Problem
from pumpwright_adapters.units import Flags, Floats

_REMEMBERED = 4096


class Encoding:
    """Arrays are by step and link."""

    def __init__(self, problem: Problem) -> None:
        control_bounds = problem.control_bounds
        self.problem = problem
        self.low, self.high = control_bounds.low, control_bounds.high
        self.switchable: Flags = control_bounds.may_run & control_bounds.may_stop
        self.variable: Flags = control_bounds.may_run & (control_bounds.high > control_bounds.low)
        self._forced_on = control_bounds.may_run & ~control_bounds.may_stop
        self._rules = [list(commitment_rules(problem, [link])) for link in problem.links]
        self._cached_repair = lru_cache(_REMEMBERED)(self._repair)

    def speeds(self, controls: Floats) -> Floats:
        """A link that is off would run at its mean speed."""
        running = controls > 0
        usual = (self.low + 2 * self.high) / 3
        mean = controls.sum(axis=0) / np.maximum(running.sum(axis=0), 1)
        idle = np.where(running.any(axis=0), mean, usual)
        return np.asarray(np.clip(np.where(running, controls, idle), self.low, self.high))

    def controls(self, running: Flags, speeds: Floats) -> Floats:
        return np.where(running, np.clip(speeds, self.low, self.high), 0.0)

    def enforce_commitment(self, running: Flags) -> Flags:
        """A nearby pattern that obeys holds, start limits, and minimum run and rest times."""
        running = (running & self.switchable) | self._forced_on
        for link, rules in enumerate(self._rules):
            if rules:
                running[:, link] = self._cached_repair(link, running[:, link].tobytes())
        return running

    def edges(self, running: Flags) -> Flags:
        """The steps next to a start or a stop, or to the plan's own ends."""
        beside = (running != np.roll(running, 1, 0)) | (running != np.roll(running, -1, 0))
        beside[[0, -1]] = True
        return np.asarray(beside & self.switchable)

    def _repair(self, link: int, pattern: bytes) -> Flags:
        """Drops the shortest run or rest that helps, until none does."""
        running = np.frombuffer(pattern, dtype=bool)
        while excess := self._excess(link, running):
            period = np.cumsum(running != np.roll(running, 1))
            if self.problem.periodic:
                period %= max(period[-1], 1)
            periods = ((period == each) & self.switchable[:, link] for each in np.unique(period))
            flipped = (running ^ steps for steps in sorted(periods, key=np.count_nonzero))
            better = next((each for each in flipped if self._excess(link, each) < excess), None)
            if better is None:
                break
            running = better
        return running

    def _excess(self, link: int, running: Flags) -> float:
        pump, on = self.problem.links[link], running.astype(float)
        return sum(float(r.excess(self.problem, pump, on).sum()) for r in self._rules[link])
