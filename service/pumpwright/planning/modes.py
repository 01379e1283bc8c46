"""Chooses each station's mode in each step: the whole-number part of the program."""

from collections.abc import Callable, Iterator

import numpy as np

from pumpwright.planning.effort import Effort
from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Flags
from pumpwright.planning.program import Indexes, Solution
from pumpwright.planning.roofs import Roofs
from pumpwright_adapters.epanet.network import Floats

_WHOLE = 1e-4
_BLEND_SHARE = 0.25  # of a range of speed: options further apart than this do not blend truly
_MOST_BLEND_REPAIRS = 4
_LEAP_SHARE = 0.2


class Chooser:
    """Sets of modes are flags by step and mode."""

    def __init__(
        self, model: Linear, roofs: Roofs, effort: Effort, left_s: Callable[[], float]
    ) -> None:
        assert model.options.mode is not None
        self._model, self._roofs, self._left_s = model, roofs, left_s
        self._effort = effort
        self._mode: Indexes = model.options.mode
        self._steps = np.arange(len(self._mode))[:, None]
        self._station = np.zeros(self._mode.max() + 1, dtype=int)
        self._station[self._mode] = model.options.group
        self.possible = self._by_mode(model.survey.usable) > 0
        self.present = self._by_mode(model.options.present) > 0

    def limit_changes(self, most: int) -> None:
        """Keeps all but so many stations and steps in their present modes. Call before solving."""
        stays = self._model.weight[self.present[self._steps, self._mode]]
        self._model.program.require([(stays[None], 1.0)], [self.present.sum() - most], np.inf)

    def used(self, found: Solution) -> Flags:
        return self._by_mode(found.values[self._model.weight]) > _WHOLE

    def relaxed(self, allowed: Flags) -> Solution | None:
        self._roofs.release()
        return self._within(allowed)

    def dive(
        self, allowed: Flags, found: Solution | None, cutoff: float = np.inf
    ) -> Solution | None:
        """Settles the modes that the relaxation is surest of, a batch at a time, until all are.

        `found` is the answer of the last call, which was to `relaxed` with the same modes.
        """
        if found is not None and self._effort.hasty:
            allowed = allowed & (widened(self.used(found)) | self.present)
        while found is not None and found.objective < cutoff:
            share = self._by_mode(found.values[self._model.weight])
            doubt = np.flatnonzero((share > _WHOLE) & (share < 1 - _WHOLE))
            if not doubt.size:
                return found
            surest = doubt[np.argsort(-share.flat[doubt], kind="stable")]
            allowed, found = self._settle(
                allowed, found, surest[: 1 + int(self._effort.batch * doubt.size)]
            )
        return None

    def improved(self, found: Solution, random: np.random.Generator) -> Solution:
        """Frees one station, or a few hours of all of them, at a time, and dives again."""
        steps, stations = len(self._steps), self._station.max() + 1
        for turn in range(self._effort.dives):
            hours = (self._steps - random.integers(steps)) % steps < steps * random.uniform(
                0.2, 0.5
            )
            station = self._station == turn // 2 % stations
            freed = (
                station & (hours | (turn < 2 * stations and stations > 1)) if turn % 2 else hours
            )
            cutoff = found.objective - 1e-5 * self._model.stakes.day
            allowed = self.used(found) | freed
            found = self.dive(allowed, self.relaxed(allowed), cutoff) or found
        return found

    def search(self, allowed: Flags, start: Solution, nodes: int, gap: float) -> Solution:
        """Branch and bound among these modes."""
        model, program = self._model, self._model.program
        self._allow(allowed[self._steps, self._mode])
        self._roofs.pin_unless_near_change(start)
        member = self._mode[:, None] == np.arange(len(self._station))[:, None]
        whole = program.copy()
        modes = whole.add(0.0, allowed & self.possible, whole=True)
        rows = np.where(allowed & self.possible, 0.0, np.inf)
        whole.require([(model.weight[:, None], member), (modes[..., None], -1.0)], -rows, rows)
        values = np.append(self._roofs.completed(start), self.used(start).astype(float))
        found = whole.search(values, nodes, gap, self._left_s())
        return found if found is not None and found.objective < start.objective else start

    def truly_blended(self, found: Solution) -> Solution:
        """Where cost is not convex in speed, a blend of far speeds looks better than any one is."""
        model = self._model
        controls = (model.options.controls - model.options.controls[:, :1]) / _spans(model)
        firsts, group = np.flatnonzero(model.options.present), model.options.group
        allowed = self.used(found)[self._steps, self._mode]
        for _ in range(_MOST_BLEND_REPAIRS):
            weight = found.values[model.weight]
            blend = np.add.reduceat(controls * weight[..., None], firsts, axis=1)
            distance = np.where(allowed, np.abs(controls - blend[:, group]).max(axis=2), np.inf)
            reach = np.maximum(np.minimum.reduceat(distance, firsts, axis=1), _BLEND_SHARE)
            far = distance > reach[:, group] + 1e-9
            strays = np.add.reduceat(weight * far, firsts, axis=1) > 0.1
            if not strays.any():
                break
            allowed = allowed & ~(far & strays[:, group])
            self._allow(allowed)
            self._roofs.release()
            found = self._roofs.settled(self._left_s()) or found
        return found

    def _settle(
        self, allowed: Flags, found: Solution, picks: Indexes
    ) -> tuple[Flags, Solution | None]:
        taken = allowed.copy()
        for step, mode in zip(*np.unravel_index(picks, allowed.shape), strict=True):
            if taken[step, mode]:
                taken[step, self._station == self._station[mode]] = False
                taken[step, mode] = True
        after = self._within(taken)
        if (
            after
            and after.objective - found.objective <= self._effort.regret * self._model.stakes.day
        ):
            return taken, after
        if len(picks) > 1:
            return self._settle(allowed, found, picks[: len(picks) // 4 + (len(picks) < 4)])
        refused = allowed.copy()
        refused.flat[picks] = False
        instead = self._within(refused)
        if instead and (after is None or instead.objective < after.objective):
            return refused, instead
        return taken, after

    def _within(self, allowed: Flags) -> Solution | None:
        self._allow(allowed[self._steps, self._mode])
        return self._roofs.settled(self._left_s())

    def _allow(self, options: Flags) -> None:
        self._model.program.bound(self._model.weight, 0.0, options & self._model.survey.usable)

    def _by_mode(self, by_option: Floats | Flags) -> Floats:
        total = np.zeros((len(self._steps), len(self._station)))
        np.add.at(total, (self._steps, self._mode), by_option)
        return total


def leaps(model: Linear, found: Solution, controls: Floats) -> Iterator[Floats]:
    """The schedule with one step at a far higher speed that the relaxation blended in.

    Where cost is not convex in speed, taking turns at two speeds beats any between them.
    """
    options = model.options
    change = options.controls - options.controls[:, :1]
    aimed = np.where(change != 0, options.controls, controls[:, None])
    same_mode = ((aimed > 0) == (controls > 0)[:, None]).all(axis=2)
    far = ((aimed - controls[:, None]) / _spans(model)).max(axis=2) > _LEAP_SHARE
    weight = found.values[model.weight] * (same_mode & far)
    for step in np.argsort(-weight.max(axis=1), kind="stable"):
        if weight[step].max() > _WHOLE:
            leapt = controls.copy()
            leapt[step] = aimed[step, weight[step].argmax()]
            yield leapt


def widened(modes: Flags) -> Flags:
    """These modes, each also a step earlier and a step later."""
    return np.asarray(modes | np.roll(modes, 1, axis=0) | np.roll(modes, -1, axis=0))


def _spans(model: Linear) -> Floats:
    return np.array([max(link.high - link.low, 1e-9) for link in model.problem.links])
