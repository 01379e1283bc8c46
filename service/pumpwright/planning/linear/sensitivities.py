"""Finite-difference sensitivities of the plant to each level and each candidate, along one run."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pumpwright.planning.linear.candidates import Candidates
from pumpwright.planning.plant.interface import OutOfTimeError, Plant
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import MAX_PRESSURE_DEFICIT_M, Trajectory
from pumpwright_adapters.units import M3H_PER_LPS, Flags, Floats, Ints

T = TypeVar("T")

_LEVEL_STEP_SHARE = 0.03  # of a tank's height: a secant, since flow between tanks goes as a root
_MAX_WATCHED = 12
_KEPT_WITHIN_STEPS = 4  # of the secant: levels that have moved further are probed again

_FULL_WITHIN_M = 0.003
_TRICKLE_LPS = 0.1
_FEW_VALVED, _NEAR_ROOF_SHARE = 4, 0.1


@dataclass(frozen=True)
class Outputs:
    """Where each quantity lies along the last axis of the sensitivities."""

    inflow: slice
    power: slice
    flow: slice
    source: slice
    leak: int
    link: slice
    undelivered: slice  # as `_undelivered_lps` has it
    pressure: slice

    @classmethod
    def of(cls, problem: Problem) -> "Outputs":
        site = problem.site
        tanks, pumps = len(site.network.tanks), len(site.network.pumps)
        ends = np.cumsum([0, tanks, pumps, pumps, len(site.settings.sources)]).tolist()
        inflow, power, flow, source = map(slice, ends, ends[1:])
        leak = ends[-1]
        link = slice(leak + 1, leak + 1 + len(site.flow_limited))
        undelivered = slice(link.stop, link.stop + bool(site.network.pressure_driven))
        return cls(
            inflow, power, flow, source, leak, link, undelivered, slice(undelivered.stop, None)
        )


@dataclass(frozen=True)
class Sensitivities:
    """By step, then by what is changed, then by output. Levels are `Problem.equivalent_level_m`."""

    candidates: Candidates
    outputs: Outputs
    base: Floats  # with every altitude valve open
    solved: Flags  # by step alone
    by_candidate: Floats
    usable: Flags
    per_m: Floats  # by tank
    per_lps_rejected: Floats  # by tank with an altitude valve: the flow that it rejects when full
    watched: Ints  # the nodes whose pressures are among the outputs


@dataclass(frozen=True)
class LevelSlopes:
    """One step's sensitivities to levels and to full tanks, and where they were measured."""

    running: Flags
    level_m: Floats
    may_fill: Flags
    per_m: Floats
    per_lps_rejected: Floats


def measure_sensitivities(
    problem: Problem,
    plant: Plant,
    along: Trajectory,
    candidates: Candidates,
    out_of_time: Callable[[], bool],
    tanks: Ints | None = None,
    kept: dict[int, LevelSlopes] | None = None,
) -> Sensitivities:
    """Probes the middle of every step. Raises OutOfTimeError.

    If `tanks` are given, the sensitivities to the other tanks are left at zero. `kept` holds each
    step's last sensitivities to levels. They are used again while only speeds are in question.
    """
    outputs, bounds = Outputs.of(problem), problem.bounds
    tanks = np.arange(len(bounds.roof_m)) if tanks is None else tanks
    middles_m = middle_levels_m(problem, along)
    heights_m = bounds.roof_m - bounds.floor_m
    rises_m = (
        np.where(middles_m > bounds.roof_m - heights_m / 2, -1, 1) * heights_m * _LEVEL_STEP_SHARE
    )
    equivalent_rises_m = problem.equivalent_level_m(
        middles_m + rises_m
    ) - problem.equivalent_level_m(middles_m)
    fillable = may_fill(problem, along) & np.isin(np.flatnonzero(bounds.has_altitude_valve), tanks)
    moves_m = _level_moves_m(rises_m, tanks)
    offered = candidates.allowed & ~candidates.present

    def measure(step: int) -> tuple[np.ndarray, ...]:
        if out_of_time():
            raise OutOfTimeError
        levels = middles_m[step], rises_m[step], moves_m[step], fillable[step]
        probe = _Probe(problem, plant, along, step, tanks, *levels)
        last = kept.get(step) if kept and candidates.combination is None else None
        found, slopes = probe.measure(candidates, offered[step].nonzero()[0], last)
        if kept is not None:
            kept[step] = slopes
        return found

    base, by_candidate, solved, per_m, per_lps_rejected, watched = map(
        np.array, zip(*_map_steps(measure, problem.steps, plant.threads), strict=True)
    )
    usable = solved & _flows_allowed(
        problem, candidates, (base[:, None] + by_candidate)[..., outputs.flow]
    )
    return Sensitivities(
        candidates=candidates,
        outputs=outputs,
        base=base,
        solved=solved[:, 0],
        by_candidate=by_candidate,
        usable=candidates.present | (candidates.allowed & usable),
        per_m=per_m * rises_m[..., None] / equivalent_rises_m[..., None],
        per_lps_rejected=per_lps_rejected,
        watched=watched,
    )


def _map_steps(work: Callable[[int], T], steps: int, threads: int) -> list[T]:
    if threads == 1:
        return list(map(work, range(steps)))
    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(lambda k: list(map(work, range(k, steps, threads))), range(threads)))
    return [parts[step % threads][step // threads] for step in range(steps)]


def middle_levels_m(problem: Problem, run: Trajectory) -> Floats:
    """Where each step is probed."""
    roofs_m = np.where(problem.bounds.has_altitude_valve, problem.bounds.roof_m, np.inf)
    return np.asarray(np.minimum((run.level_m[:-1] + run.level_m[1:]) / 2, roofs_m))


def may_fill(problem: Problem, run: Trajectory) -> Flags:
    """By step and tank with an altitude valve. Where there are many, only the nearly full may."""
    bounds = problem.bounds
    highest_m = np.maximum(run.highest_level_m, run.level_m[:-1])
    room = ((bounds.roof_m - highest_m) / (bounds.roof_m - bounds.low_m[1:] + 1e-9))[
        :, bounds.has_altitude_valve
    ]
    return np.asarray((room < _NEAR_ROOF_SHARE) | (bounds.has_altitude_valve.sum() <= _FEW_VALVED))


def was_full(problem: Problem, run: Trajectory) -> Flags:
    """By step and tank with an altitude valve."""
    bounds = problem.bounds
    return np.asarray(
        (run.highest_level_m > bounds.roof_m - _FULL_WITHIN_M)[:, bounds.has_altitude_valve]
    )


@dataclass(frozen=True)
class _Probe:
    problem: Problem
    plant: Plant
    along: Trajectory
    step: int
    varied: Ints  # the tanks whose levels are moved
    level_m: Floats
    rises_m: Floats
    moves_m: Floats  # as `_level_moves_m` has them
    may_fill: Flags

    def measure(
        self, candidates: Candidates, wanted: Ints, last: LevelSlopes | None
    ) -> tuple[tuple[np.ndarray, ...], LevelSlopes]:
        tables = candidates.controls[self.step]
        slopes = last if last and self._fits(last, tables[0]) else None
        # The first case only lets the solver settle, after the last step's flows.
        moved = 0 if slopes else len(self.moves_m)
        controls = tables.take([0] * (moved + 2) + wanted.tolist(), axis=0)
        levels_m = self.level_m[None].repeat(len(controls), axis=0)
        levels_m[2 : moved + 2] += self.moves_m[:moved]
        known, found = self._at(levels_m, controls)
        base = found[1] if known[1] else _as_run(self.along, self.step, self.problem)
        changes = np.where(known[2:, None], found[2:] - base, 0.0)
        by_candidate, solved = np.zeros((len(tables), len(base))), np.zeros(len(tables), dtype=bool)
        by_candidate[wanted], solved[wanted] = changes[moved:], known[moved + 2 :]
        solved[0] = known[1]
        if slopes is None:
            per_m = self._level_slopes(changes[:moved], known[1 : moved + 2])
            rejections = self._rejections(base, by_candidate, tables)
            slopes = LevelSlopes(tables[0] > 0, self.level_m, self.may_fill, per_m, rejections)
        if candidates.combination is not None and len(self.varied):
            self._recentre(base, by_candidate, slopes.per_m, tables)
        per_m, rejections = slopes.per_m, slopes.per_lps_rejected
        nodes = len(self.problem.pressure_nodes)
        if nodes <= _MAX_WATCHED:
            return (base, by_candidate, solved, per_m, rejections, np.arange(nodes)), slopes
        first = len(base) - nodes
        watched = self._tightest_nodes(by_candidate[:, first:])
        kept = np.append(np.arange(first), first + watched)
        per_m, rejections = per_m[:, kept], rejections[:, kept]
        return (base[kept], by_candidate[:, kept], solved, per_m, rejections, watched), slopes

    def _level_slopes(self, changes: Floats, known: Flags) -> Floats:
        """By tank and output, from the changes that `moves_m` cause."""
        varied, per_m = self.varied, np.zeros((len(self.rises_m), changes.shape[1]))
        per_m[varied] = changes[: len(varied)] / self.rises_m[varied][:, None]
        if len(changes) > len(varied) and known.all():
            return _with_sum(per_m, changes[-1] / self.moves_m[-1, varied[0]])
        return per_m

    def _fits(self, slopes: LevelSlopes, controls: Floats) -> bool:
        is_near = np.abs(self.level_m - slopes.level_m) <= _KEPT_WITHIN_STEPS * np.abs(self.rises_m)
        is_measured = slopes.may_fill | ~self.may_fill
        return bool(
            (slopes.running == (controls > 0)).all() and is_near.all() and is_measured.all()
        )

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

    def _rejections(self, base: Floats, by_candidate: Floats, tables: Floats) -> Floats:
        """Where the water goes when each tank shuts, measured under controls that would fill it."""
        bounds = self.problem.bounds
        valved = bounds.has_altitude_valve.nonzero()[0]
        if not valved.size:
            return np.empty((0, len(base)))
        rejections: Floats = -1.0 * (np.arange(len(base)) == valved[:, None])  # it goes nowhere
        filling = np.where(base[valved] > _TRICKLE_LPS, 0, by_candidate[:, valved].argmax(axis=0))
        wanted = base[valved] + by_candidate[filling, valved] > _TRICKLE_LPS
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


def _level_moves_m(rises_m: Floats, varied: Ints) -> Floats:
    """By step, case and tank: each of these tanks moved alone and then, if several, together."""
    is_moved = np.arange(rises_m.shape[1]) == varied[:, None]
    moves_m = np.where(is_moved, rises_m[:, None], 0.0)
    if len(varied) < 2:
        return moves_m
    together_m = -np.abs(rises_m[:, None, varied]).min(axis=2, keepdims=True) * is_moved.any(axis=0)
    return np.concatenate((moves_m, together_m), axis=1)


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


def _flows_allowed(problem: Problem, candidates: Candidates, flow_lps: Floats) -> Flags:
    """Excludes speeds too low to lift water. A pump could idle there to avoid its start limit."""
    allowed = np.ones_like(candidates.allowed)
    if candidates.combination is None:
        return allowed
    for bank in candidates.banks:
        own = candidates.of(bank)
        for index in bank:
            if (link := problem.links[index]).kind == "pump":
                speed, flow = candidates.controls[:, own, index], flow_lps[:, own, link.pump_index]
                min_lps = problem.candidate_flow_lps(link, speed)
                fits = (flow >= min_lps) & (flow <= link.max_flow_lps)
                allowed[:, own] &= fits | (speed == 0) | problem.control_bounds.held[:, [index]]
    return allowed
