"""Finite-difference sensitivities of the plant to each level and each candidate, along one run."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pumpwright.planning.linear.candidates import Candidates
from pumpwright.planning.linear.step_probe import KeptSlopes, StepProbe
from pumpwright.planning.plant.interface import OutOfTimeError, Plant
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Flags, Floats, Ints

T = TypeVar("T")

_LEVEL_STEP_SHARE = 0.03  # of a tank's height: a secant, since flow between tanks goes as a root
_KEPT_FOR_H = 3.0  # slopes depend on the pumps and the levels far more than on the demand
_MAX_KEPT_SLOPES = 5_000_000

_FULL_WITHIN_M = 0.003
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
    undelivered: slice  # as `step_probe.py` has it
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

    def in_run(self, run: Trajectory, values: Floats) -> Trajectory:
        """The run with these flows and powers, by step and output, in place of its own."""
        power_kw, flow_lps, link_lps = (values[:, k] for k in (self.power, self.flow, self.link))
        run = replace(run, power_kw=power_kw, highest_power_kw=power_kw)
        run = replace(run, flow_lps=flow_lps, lowest_flow_lps=flow_lps, highest_flow_lps=flow_lps)
        run = replace(run, lowest_link_lps=link_lps, highest_link_lps=link_lps)
        return replace(run, source_lps=values[:, self.source], leak_lps=values[:, self.leak])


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
class CombinationSensitivities:
    """The same for each combination of a few banks: by step, then by combination."""

    outputs: Outputs
    tanks: Ints  # the others are left out of `per_m` and `per_lps_rejected`
    base: Floats
    solved: Flags
    per_m: Floats
    per_lps_rejected: Floats
    watched: Ints  # by step alone


def measure_sensitivities(
    problem: Problem,
    plant: Plant,
    along: Trajectory,
    candidates: Candidates,
    out_of_time: Callable[[], bool],
    kept: KeptSlopes | None = None,
) -> Sensitivities:
    """Probes the middle of every step. Raises OutOfTimeError."""
    outputs, offered = Outputs.of(problem), candidates.allowed & ~candidates.present
    tanks, links = np.arange(len(problem.area_m2)), np.arange(len(problem.links))
    probes = _Probes(problem, plant, along, tanks, links, problem.hours.min() / 2, kept)
    base, by_candidate, solved, per_m, per_lps_rejected, watched = probes.measure(
        lambda probe: probe.candidates(candidates, offered[probe.step].nonzero()[0]), out_of_time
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
        per_m=per_m * probes.m_per_equivalent_m[..., None],
        per_lps_rejected=per_lps_rejected,
        watched=watched,
    )


def measure_combinations(
    problem: Problem,
    plant: Plant,
    along: Trajectory,
    candidates: Candidates,
    out_of_time: Callable[[], bool],
    tanks: Ints,
    links: Ints,
    kept: KeptSlopes,
) -> CombinationSensitivities:
    """Of one group's candidates, but for its first. Raises OutOfTimeError.

    The slopes to `tanks` are used again for a few hours, while the same of these `links` run.
    """
    probes = _Probes(problem, plant, along, tanks, links, _KEPT_FOR_H, kept)
    base, solved, per_m, rejected, watched = probes.measure(
        lambda probe: probe.combinations(candidates.controls[probe.step]), out_of_time
    )
    per_m = (per_m * probes.m_per_equivalent_m[:, None, :, None])[:, :, tanks]
    rejected = rejected[:, :, np.isin(np.flatnonzero(problem.bounds.has_altitude_valve), tanks)]
    outputs = Outputs.of(problem)
    return CombinationSensitivities(outputs, tanks, base, solved, per_m, rejected, watched)


class _Probes:
    """A probe for each step of a run."""

    def __init__(
        self,
        problem: Problem,
        plant: Plant,
        along: Trajectory,
        tanks: Ints,
        links: Ints,
        kept_for_h: float,
        kept: KeptSlopes | None,
    ) -> None:
        bounds, middles_m = problem.bounds, middle_levels_m(problem, along)
        heights_m = bounds.roof_m - bounds.floor_m
        is_high = middles_m > bounds.roof_m - heights_m / 2
        rises_m = np.where(is_high, -1, 1) * heights_m * _LEVEL_STEP_SHARE
        equivalent_m = problem.equivalent_level_m(np.stack((middles_m, middles_m + rises_m)))
        self.m_per_equivalent_m = rises_m / (equivalent_m[1] - equivalent_m[0])
        is_varied = np.isin(np.flatnonzero(bounds.has_altitude_valve), tanks)
        kept = {} if kept is None else kept
        if kept and len(kept) * next(iter(kept.values())).per_m.size > _MAX_KEPT_SLOPES:
            kept.clear()
        moves_m, fills = _level_moves_m(rises_m, tanks), may_fill(problem, along) & is_varied
        self._threads, self._probes = plant.threads, []
        for step, hour in enumerate(problem.edge_hours[:-1].tolist()):
            # Threads share no slopes, or a plan would depend on which of them came first.
            period = hour // kept_for_h, step % plant.threads, tanks.tobytes()
            levels = tanks, middles_m[step], rises_m[step], moves_m[step], fills[step]
            self._probes.append(
                StepProbe(problem, plant, along, kept, period, links, step, *levels)
            )

    def measure(
        self, work: Callable[[StepProbe], tuple[np.ndarray, ...]], out_of_time: Callable[[], bool]
    ) -> list[np.ndarray]:
        """Each of the results, by step."""

        def in_time(step: int) -> tuple[np.ndarray, ...]:
            if out_of_time():
                raise OutOfTimeError
            return work(self._probes[step])

        found = _map_steps(in_time, len(self._probes), self._threads)
        return list(map(np.array, zip(*found, strict=True)))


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


def _level_moves_m(rises_m: Floats, varied: Ints) -> Floats:
    """By step, case and tank: each of these tanks moved alone and then, if several, together."""
    is_moved = np.arange(rises_m.shape[1]) == varied[:, None]
    moves_m = np.where(is_moved, rises_m[:, None], 0.0)
    if len(varied) < 2:
        return moves_m
    together_m = -np.abs(rises_m[:, None, varied]).min(axis=2, keepdims=True) * is_moved.any(axis=0)
    return np.concatenate((moves_m, together_m), axis=1)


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
