"""Probes the middle of one step of a run, for `sensitivities.py`."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from pumpwright.planning.linear.candidates import Candidates
from pumpwright.planning.plant.interface import Plant
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import MAX_PRESSURE_DEFICIT_M, Trajectory
from pumpwright_adapters.units import M3H_PER_LPS, Flags, Floats, Ints

_MAX_WATCHED = 12
_KEPT_WITHIN_STEPS = 8  # of the secant: levels that have moved further are probed again
_TRICKLE_LPS = 0.1


@dataclass(frozen=True)
class LevelSlopes:
    """One step's sensitivities to levels and to full tanks, and where they were measured."""

    level_m: Floats
    may_fill: Flags
    per_m: Floats
    per_lps_rejected: Floats


KeptSlopes = dict[Hashable, LevelSlopes]
"""For use again: by the time, the links that ran, and the tanks that were varied."""


@dataclass(frozen=True)
class StepProbe:
    problem: Problem
    plant: Plant
    along: Trajectory
    kept: KeptSlopes
    period: Hashable  # steps with the same one share their slopes
    links: Ints  # those whose state the slopes depend on
    step: int
    varied: Ints  # the tanks whose levels are moved
    level_m: Floats
    rises_m: Floats
    moves_m: Floats  # by case and tank: each varied tank alone and then, if several, together
    may_fill: Flags

    def candidates(self, candidates: Candidates, wanted: Ints) -> tuple[np.ndarray, ...]:
        tables = candidates.controls[self.step]
        # The first case only lets the solver settle, after the last step's flows.
        known, found, new = self._at_middle(tables.take([0, 0, *wanted.tolist()], axis=0), [1])
        base = found[1] if known[1] else _as_run(self.along, self.step, self.problem)
        by_candidate, solved = np.zeros((len(tables), len(base))), np.zeros(len(tables), dtype=bool)
        by_candidate[wanted] = np.where(known[2:, None], found[2:] - base, 0.0)
        solved[0], solved[wanted] = known[1], known[2:]
        slopes = self._slopes(tables, base + by_candidate, new.get(1))
        if candidates.combination is not None and len(self.varied):
            self._recentre(base, by_candidate, slopes.per_m, tables)
        kept, watched = self._kept_outputs(by_candidate)
        per_m, rejections = slopes.per_m[:, kept], slopes.per_lps_rejected[:, kept]
        return base[kept], by_candidate[:, kept], solved, per_m, rejections, watched

    def combinations(self, tables: Floats) -> tuple[np.ndarray, ...]:
        """The first of `tables` is the run's own controls."""
        rows = range(1, len(tables))
        known, found, new = self._at_middle(tables, rows)
        if not known.all():
            found[~known] = _as_run(self.along, self.step, self.problem)
        slopes = [self._slopes(tables[k : k + 1], found[k : k + 1], new.get(k)) for k in rows]
        kept, watched = self._kept_outputs(found[1:] - found[0])
        per_m = np.array([each.per_m[:, kept] for each in slopes])
        rejections = np.array([each.per_lps_rejected[:, kept] for each in slopes])
        return found[1:, kept], known[1:], per_m, rejections, watched

    def _at_middle(
        self, controls: Floats, rows: Iterable[int]
    ) -> tuple[Flags, Floats, dict[int, Floats]]:
        """As `_at`, with the slopes by tank and output of those rows that have none kept."""
        rows, varied = [row for row in rows if not self._has_kept(controls[row])], self.varied
        cases = np.ones(len(controls), dtype=int)
        cases[rows] += len(self.moves_m)
        firsts = cases.cumsum() - cases
        moved = {row: slice(firsts[row] + 1, firsts[row] + cases[row]) for row in rows}
        levels_m = self.level_m[None].repeat(cases.sum(), axis=0)
        for span in moved.values():
            levels_m[span] += self.moves_m
        known, found = self._at(levels_m, controls.repeat(cases, axis=0))
        slopes = {}
        for row, span in moved.items():
            is_known = known[span] & known[firsts[row]]
            changes = np.where(is_known[:, None], found[span] - found[firsts[row]], 0.0)
            slopes[row] = np.zeros((len(self.level_m), found.shape[1]))
            slopes[row][varied] = changes[: len(varied)] / self.rises_m[varied, None]
            if len(changes) > len(varied) and is_known.all():
                slopes[row] = _with_sum(slopes[row], changes[-1] / self.moves_m[-1, varied[0]])
        return known[firsts], found[firsts], slopes

    def _slopes(self, tables: Floats, outputs: Floats, per_m: Floats | None) -> LevelSlopes:
        """Under the first of these controls. The others may fill a tank that it does not."""
        key = self._key(tables[0])
        if per_m is not None:
            rejections = self._rejections(outputs, tables)
            self.kept[key] = LevelSlopes(self.level_m, self.may_fill, per_m, rejections)
        return self.kept[key]

    def _key(self, controls: Floats) -> Hashable:
        return self.period, (controls[self.links] > 0).tobytes()

    def _has_kept(self, controls: Floats) -> bool:
        if (slopes := self.kept.get(self._key(controls))) is None:
            return False
        secants = np.abs((self.level_m - slopes.level_m) / self.rises_m)[self.varied]
        is_near = secants.max(initial=0) <= _KEPT_WITHIN_STEPS
        return bool(is_near and (slopes.may_fill >= self.may_fill).all())

    def _kept_outputs(self, changes: Floats) -> tuple[Ints | slice, Ints]:
        """All but the pressures that are far from their limits; and the nodes of the others."""
        nodes = len(self.problem.pressure_nodes)
        if nodes <= _MAX_WATCHED:
            return slice(None), np.arange(nodes)
        first = changes.shape[1] - nodes
        watched = self._tightest_nodes(changes[:, first:])
        return np.append(np.arange(first), first + watched), watched

    def _at(self, level_m: Floats, controls: Floats) -> tuple[Flags, Floats]:
        """Whether each case is known, and its outputs side by side."""
        found = self.plant.probe(self.along, self.step, level_m, controls)
        parts = (found.inflow_lps, found.power_kw, found.flow_lps, found.source_lps)
        pressure_m = np.maximum(found.pressure_m, -MAX_PRESSURE_DEFICIT_M)
        undelivered_lps = _undelivered_lps(self.problem, found.undelivered_lps, pressure_m)
        others = (found.leak_lps[:, None], found.link_lps, undelivered_lps, pressure_m)
        return found.known, np.concatenate((*parts, *others), axis=1)

    def _recentre(self, base: Floats, by_candidate: Floats, per_m: Floats, tables: Floats) -> None:
        """Measures a candidate that moves levels far again, at the levels that it causes.

        A pump's flow depends on a level only while it runs. So the run's own sensitivity to levels
        would credit every start, and every stop, with water that is never pumped.
        """
        tanks, bounds = len(self.rises_m), self.problem.bounds
        m_per_lps = M3H_PER_LPS * self.problem.hours[self.step] / 2 / self.problem.area_m2
        damping = np.linalg.inv(np.eye(tanks) - per_m[:, :tanks] * m_per_lps)
        room_m = np.where(bounds.has_altitude_valve, bounds.roof_m - self.level_m, np.inf)
        shifts_m = np.minimum(by_candidate[:, :tanks] * m_per_lps @ damping, room_m)
        far = (np.abs(shifts_m) > np.abs(self.rises_m)).any(axis=1).nonzero()[0]
        if far.size:
            known, again = self._at(self.level_m + shifts_m[far], tables[far])
            by_candidate[far[known]] = (again - base - shifts_m[far] @ per_m)[known]

    def _rejections(self, outputs: Floats, tables: Floats) -> Floats:
        """Where the water goes when each tank shuts, measured under controls that would fill it."""
        bounds, base = self.problem.bounds, outputs[0]
        valved = bounds.has_altitude_valve.nonzero()[0]
        if not valved.size:
            return np.empty((0, len(base)))
        rejections: Floats = -1.0 * (np.arange(len(base)) == valved[:, None])  # it goes nowhere
        filling = np.where(base[valved] > _TRICKLE_LPS, 0, outputs[:, valved].argmax(axis=0))
        wanted = outputs[filling, valved] > _TRICKLE_LPS
        wanted &= self.may_fill
        if wanted.any():
            tanks, cases = valved[wanted], np.arange(wanted.sum())
            levels_m = np.full((len(tanks), 2, len(self.level_m)), self.level_m)
            levels_m[cases, :, tanks] = bounds.roof_m[tanks, None] + (0, 1)
            known, found = self._at(
                levels_m.reshape(2 * len(tanks), -1), tables[filling[wanted].repeat(2)]
            )
            change = found[1::2] - found[::2]
            rejected_lps = -change[cases, tanks]
            good = known[::2] & known[1::2] & (rejected_lps > _TRICKLE_LPS / 2)
            rejections[np.flatnonzero(wanted)[good]] = change[good] / rejected_lps[good, None]
        return rejections

    def _tightest_nodes(self, changes_m: Floats) -> Ints:
        """The nodes that come nearest their limits, as run or under any candidate."""
        margin_m = self.along.lowest_pressure_m[self.step] - self.problem.min_pressure_m
        if self.problem.pressure_margin_m is not None:
            margin_m = margin_m - self.problem.pressure_margin_m[self.step]
        under_m = np.maximum(margin_m, -MAX_PRESSURE_DEFICIT_M) + changes_m
        nodes, lowest_m = under_m.argmin(axis=1), under_m.min(axis=1)
        threatened = nodes[np.argsort(lowest_m, kind="stable")]
        nearest = np.argsort(margin_m)[: 2 * _MAX_WATCHED]
        ranked = dict.fromkeys([nearest[0], *threatened.tolist(), *nearest.tolist()])
        return np.array(list(ranked)[:_MAX_WATCHED])


def _with_sum(slopes: Floats, total: Floats) -> Floats:
    """Slopes by tank and output, corrected so that they add up to that of all tanks together.

    The flow between twin tanks goes as the root of their difference, so its two secants differ.
    Left so, they would make water flow between the twins whenever both rise.
    """
    size = np.abs(slopes)
    return np.asarray(slopes + (total - slopes.sum(axis=0)) * size / (size.sum(axis=0) + 1e-12))


def _as_run(run: Trajectory, step: int, problem: Problem) -> Floats:
    rise_m = np.diff(problem.equivalent_level_m(run.level_m[step : step + 2]), axis=0)[0]
    inflow_lps = rise_m * problem.area_m2 / M3H_PER_LPS / problem.hours[step]
    rates = (run.power_kw[step], run.flow_lps[step], run.source_lps[step], run.leak_lps[[step]])
    link_lps = (run.lowest_link_lps[step] + run.highest_link_lps[step]) / 2
    pressure_m = np.maximum(run.lowest_pressure_m[step], -MAX_PRESSURE_DEFICIT_M)
    undelivered_lps = _undelivered_lps(problem, run.undelivered_lps[step], pressure_m)
    return np.concatenate((inflow_lps, *rates, link_lps, undelivered_lps, pressure_m))


def _undelivered_lps(problem: Problem, by_consumer_lps: Floats, pressure_m: Floats) -> Floats:
    """The total, which goes on below zero as the lowest pressure rises above the required one.

    Otherwise its sensitivities would be zero, and show no limit, until water was already lacking.
    """
    network = problem.site.network
    if not (law := network.pressure_driven):
        return by_consumer_lps
    lowest_m = pressure_m[..., problem.consumer_columns].min(axis=-1, keepdims=True)
    lps_per_m = network.mean_consumer_lps * law.exponent / (law.required_m - law.minimum_m)
    spare_lps = lps_per_m * np.maximum(lowest_m - law.required_m, 0)
    return np.asarray(by_consumer_lps.sum(axis=-1, keepdims=True) - spare_lps)
