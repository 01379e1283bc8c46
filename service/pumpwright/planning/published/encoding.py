"""A schedule as the optimisers see it: what runs, and how fast it would if it did.

Keeping the two apart spans the gap between off and the lowest speed. A fixed-speed pump or a
switch has only the first, and a reducing valve only the second.
"""

from functools import lru_cache

import numpy as np

from pumpwright.planning import duty
from pumpwright.planning.links import Flags
from pumpwright.planning.problem import Problem
from pumpwright_adapters.epanet.network import Floats

_REMEMBERED = 4096


class Encoding:
    """Arrays are by step and link."""

    def __init__(self, problem: Problem) -> None:
        choices = problem.choices
        self.problem = problem
        self.low, self.high = choices.low, choices.high
        self.switchable: Flags = choices.may_run & choices.may_stop
        self.variable: Flags = choices.may_run & (choices.high > choices.low)
        self._forced_on = choices.may_run & ~choices.may_stop
        self._rules = [duty.rules(problem, [link]) for link in problem.links]
        self._mended = lru_cache(_REMEMBERED)(self._mend)

    def speeds(self, controls: Floats) -> Floats:
        """A link that is off would run at its mean speed."""
        running = controls > 0
        usual = (self.low + 2 * self.high) / 3
        mean = controls.sum(axis=0) / np.maximum(running.sum(axis=0), 1)
        idle = np.where(running.any(axis=0), mean, usual)
        return np.asarray(np.clip(np.where(running, controls, idle), self.low, self.high))

    def controls(self, running: Flags, speeds: Floats) -> Floats:
        return np.where(running, np.clip(speeds, self.low, self.high), 0.0)

    def lawful(self, running: Flags) -> Flags:
        """A nearby pattern that obeys holds, start limits, and least run and rest times."""
        running = (running & self.switchable) | self._forced_on
        for link, rules in enumerate(self._rules):
            if rules:
                running[:, link] = self._mended(link, running[:, link].tobytes())
        return running

    def edges(self, running: Flags) -> Flags:
        """The steps next to a start or a stop, or to the plan's own ends."""
        beside = (running != np.roll(running, 1, 0)) | (running != np.roll(running, -1, 0))
        beside[[0, -1]] = True
        return np.asarray(beside & self.switchable)

    def _mend(self, link: int, pattern: bytes) -> Flags:
        """Drops the shortest run or rest that helps, until none does."""
        running = np.frombuffer(pattern, dtype=bool)
        while excess := self._excess(link, running):
            spell = np.cumsum(running != np.roll(running, 1))
            if self.problem.repeats:
                spell %= max(spell[-1], 1)
            spells = ((spell == each) & self.switchable[:, link] for each in np.unique(spell))
            flipped = (running ^ steps for steps in sorted(spells, key=np.count_nonzero))
            better = next((each for each in flipped if self._excess(link, each) < excess), None)
            if better is None:
                break
            running = better
        return running

    def _excess(self, link: int, running: Flags) -> float:
        pump, on = self.problem.links[link], running.astype(float)
        return sum(float(duty.excess(self.problem, pump, r, on).sum()) for r in self._rules[link])
