"""An evolutionary algorithm: scipy's differential evolution, with operators made for schedules.

A gene is a speed, negative while the link is off, so that a pump which starts again has one.
"""

import numpy as np
from scipy.optimize import differential_evolution

from pumpwright.planning.published.encoding import Encoding
from pumpwright.planning.published.trials import Trials
from pumpwright_adapters.units import Flags, Floats

_ELITE_SHARE = 0.5  # of children whose parent is the best
_CROSSED_SHARE = 0.3
_SWITCHED_SHARE = 0.35
_NUDGES = (0.02, 0.5)  # as shares of a link's range; drawn evenly on a log scale
_WEIGHTS = (0.3, 0.7, 2.0, 6.0, 20.0)  # a blind mutation crosses a limit more often than not


class Evolution:
    def __init__(self, trials: Trials, encoding: Encoding, rng: np.random.Generator) -> None:
        self.trials, self.encoding, self.rng = trials, encoding, rng
        self._shape = encoding.low.shape
        self._range = encoding.high - encoding.low
        self._min_nudge = _NUDGES[0]
        self._population: Floats = np.empty(0)

    def run(self, first: Floats, size: int) -> None:
        """Spends the whole budget, an equal share under each weight of the penalty."""
        self._population = self._founders(first, size)
        for stage, weight in enumerate(_WEIGHTS):
            self._min_nudge = _NUDGES[0] / max(weight / 2, 1)
            with self.trials.stage(1 / (len(_WEIGHTS) - stage)):
                if stage:
                    self.trials.correct_near(self._controls(self._population[0]))
                self._evolve(weight)

    def _evolve(self, weight: float) -> None:
        maximum = self.encoding.high.ravel()
        differential_evolution(
            lambda genes: self.trials(self._controls(genes)).objective(weight),
            np.column_stack((-maximum, maximum)),
            strategy=self._child,
            init=self._population,
            maxiter=self.encoding.problem.site.settings.planning.simulations,
            tol=0,
            atol=-1,  # a population that has gathered still mutates
            polish=False,
            rng=self.rng,
        )

    def _controls(self, genes: Floats) -> Floats:
        genes = genes.reshape(self._shape)
        return self.encoding.controls(self.encoding.enforce_commitment(genes > 0), np.abs(genes))

    def _genes(self, running: Flags, speeds: Floats) -> Floats:
        speeds = np.clip(speeds, self.encoding.low, self.encoding.high)
        return np.where(self.encoding.enforce_commitment(running), speeds, -speeds).ravel()

    def _founders(self, first: Floats, size: int) -> Floats:
        """The first guess, and others in which each link has one rest and one speed."""
        founders = [self._genes(first > 0, self.encoding.speeds(first))]
        steps, links = self._shape
        while len(founders) < size:
            since = (np.arange(steps)[:, None] - self.rng.integers(steps, size=links)) % steps
            running = since >= self.rng.integers(steps, size=links)
            speeds = self.encoding.high - self._range * self.rng.random(links) ** 2
            founders.append(self._genes(running, speeds))
        return np.array(founders)

    def _child(self, candidate: int, population: Floats, rng: np.random.Generator) -> Floats:
        """scipy keeps the best first, and lets a child replace `candidate` if it is no worse."""
        self._population = population
        parent = population[0 if rng.random() < _ELITE_SHARE else candidate].reshape(self._shape)
        running, speeds = parent > 0, np.abs(parent)
        if rng.random() < _CROSSED_SHARE:
            one, other = population[rng.permutation(len(population))[:2]].reshape(2, *self._shape)
            self._cross(running, speeds, one, other)
        while np.array_equal(genes := self._genes(running, speeds), parent.ravel()):
            self._mutate(running, speeds)
            if rng.random() < 0.05:  # holds and rules may leave nothing to change
                return self._genes(running, speeds)
        return genes

    def _cross(self, running: Flags, speeds: Floats, one: Floats, other: Floats) -> None:
        """Takes a span of the day from one, or adds the difference of the two's speeds."""
        if self.rng.random() < 0.3:
            part = np.ix_(self._random_span(), np.less(self.rng.random(self._shape[1]), 0.7))
            running[part], speeds[part] = one[part] > 0, np.abs(one[part])
        else:
            speeds += self.rng.uniform(0.3, 1) * (np.abs(one) - np.abs(other))

    def _mutate(self, running: Flags, speeds: Floats) -> None:
        """Mostly changes come in opposed pairs, since the water must still be pumped."""
        variable = self.encoding.variable
        up = self.rng.random() < 0.5
        size = np.exp(self.rng.uniform(np.log(self._min_nudge), np.log(_NUDGES[1])))
        moved = 0.0
        for _ in range(self.rng.choice((1, 2, 2, 2))):
            if not (variable & running).any() or self.rng.random() < _SWITCHED_SHARE:
                moved = self._switch(running, on=up) * size
            else:
                cells = self._some(variable & running)
                each = min(moved * self.rng.uniform(0.7, 1.3) / cells.sum(), 0.5) if moved else size
                speeds += cells * self._range * (each if up else -each)
                moved = each * cells.sum()
            up = not up

    def _switch(self, running: Flags, *, on: bool) -> int:
        """Moves a start or a stop by a step, or now and then switches a whole span."""
        others = self.encoding.switchable & (running != on)
        beside = others & self.encoding.edges(running)
        if not others.any():
            return 0
        if beside.any() and self.rng.random() < 0.7:
            running.flat[self.rng.choice(np.flatnonzero(beside))] = on
            return 1
        cells = self._some(others)
        running[cells] = on
        return int(cells.sum())

    def _some(self, among: Flags) -> Flags:
        """At least one of these cells: a span of one link's."""
        step, link = divmod(int(self.rng.choice(np.flatnonzero(among))), self._shape[1])
        cells = np.zeros_like(among)
        cells[:, link] = self._random_span(step)
        return cells & among

    def _random_span(self, around: int | None = None) -> Flags:
        steps = self._shape[0]
        length = int((steps + 1) ** self.rng.random())
        start = self.rng.integers(steps) if around is None else around - self.rng.integers(length)
        return np.asarray((np.arange(steps) - start) % steps < length)
