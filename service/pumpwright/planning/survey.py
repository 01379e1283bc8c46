"""Measures how the plant answers small changes of level, and each option, along one run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pumpwright.planning.links import Flags
from pumpwright.planning.options import Options
from pumpwright.planning.plant import OutOfTimeError, Plant, Trajectory
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Indexes
from pumpwright_adapters.epanet.network import Floats

_LEVEL_STEP_SHARE = 0.03  # of a tank's height: a secant, since flow between tanks goes as a root
_MOST_WATCHED = 12
_DEEPEST_M = 50.0
_FULL_WITHIN_M = 0.003
_TRICKLE_LPS = 0.1
_FEW_CLOSING, _NEAR_ROOF_SHARE = 4, 0.1


@dataclass(frozen=True)
class Outputs:
    """Where each quantity lies along the last axis of a survey."""

    inflow: slice
    power: slice
    flow: slice
    source: slice
    leak: int
    pressure: slice

    @classmethod
    def of(cls, problem: Problem) -> "Outputs":
        site = problem.site
        tanks, pumps = len(site.network.tanks), len(site.network.pumps)
        ends = np.cumsum([0, tanks, pumps, pumps, len(site.settings.sources)]).tolist()
        inflow, power, flow, source = map(slice, ends, ends[1:])
        return cls(inflow, power, flow, source, ends[-1], slice(ends[-1] + 1, None))


@dataclass(frozen=True)
class Survey:
    """By step, then by what is changed, then by output. Levels are `Problem.even_m`."""

    options: Options
    outputs: Outputs
    base: Floats  # with every altitude valve open
    solved: Flags  # by step alone
    by_option: Floats
    usable: Flags
    per_m: Floats  # by tank
    per_lps_refused: Floats  # by tank with an altitude valve: the flow that it turns away when full
    watched: Indexes  # the nodes whose pressures are among the outputs


def survey(
    problem: Problem,
    plant: Plant,
    along: Trajectory,
    options: Options,
    out_of_time: Callable[[], bool],
) -> Survey:
    outputs, bounds = Outputs.of(problem), problem.bounds
    middles_m = middle_levels_m(problem, along)
    heights_m = np.array([t.roof_m - t.floor_m for t in problem.site.network.tanks.values()])
    rises_m = (
        np.where(middles_m > bounds.roof_m - heights_m / 2, -1, 1) * heights_m * _LEVEL_STEP_SHARE
    )
    rises_even_m = problem.even_m(middles_m + rises_m) - problem.even_m(middles_m)
    steps, fillable = [], may_fill(problem, along)
    for step in range(problem.steps):
        if out_of_time():
            raise OutOfTimeError
        probe = _Probe(problem, plant, along, step, middles_m[step], fillable[step])
        steps.append(probe.measure(options, rises_m[step]))
    base, by_option, solved, by_level, per_lps_refused, watched = map(
        np.array, zip(*steps, strict=True)
    )
    usable = solved & _flows_allowed(
        problem, options, (base[:, None] + by_option)[..., outputs.flow]
    )
    return Survey(
        options=options,
        outputs=outputs,
        base=base,
        solved=solved[:, 0],
        by_option=by_option,
        usable=options.present | (options.allowed & usable),
        per_m=by_level / rises_even_m[..., None],
        per_lps_refused=per_lps_refused,
        watched=watched,
    )


def middle_levels_m(problem: Problem, run: Trajectory) -> Floats:
    """Where each step is probed."""
    roofs_m = np.where(problem.bounds.closes, problem.bounds.roof_m, np.inf)
    return np.asarray(np.minimum((run.level_m[:-1] + run.level_m[1:]) / 2, roofs_m))


def may_fill(problem: Problem, run: Trajectory) -> Flags:
    """By step and tank with an altitude valve. Where there are many, only the nearly full may."""
    bounds = problem.bounds
    highest_m = np.maximum(run.highest_level_m, run.level_m[:-1])
    room = ((bounds.roof_m - highest_m) / (bounds.roof_m - bounds.low_m[1:] + 1e-9))[
        :, bounds.closes
    ]
    return np.asarray((room < _NEAR_ROOF_SHARE) | (bounds.closes.sum() <= _FEW_CLOSING))


def was_full(problem: Problem, run: Trajectory) -> Flags:
    """By step and tank with an altitude valve."""
    bounds = problem.bounds
    return np.asarray((run.highest_level_m > bounds.roof_m - _FULL_WITHIN_M)[:, bounds.closes])


@dataclass(frozen=True)
class _Probe:
    problem: Problem
    plant: Plant
    along: Trajectory
    step: int
    level_m: Floats
    may_fill: Flags

    def measure(self, options: Options, rises_m: Floats) -> tuple[np.ndarray, ...]:
        tanks, tables = len(rises_m), options.controls[self.step]
        wanted = np.flatnonzero(options.allowed[self.step] & ~options.present)
        # The first case only lets the solver settle, after the last step's flows.
        controls = tables[np.append(np.zeros(tanks + 2, dtype=int), wanted)]
        levels_m = np.tile(self.level_m, (len(controls), 1))
        levels_m[2 : tanks + 2] += np.diag(rises_m)
        known, found = self._at(levels_m, controls)
        base = found[1] if known[1] else _as_run(self.along, self.step, self.problem)
        changes = np.where(known[2:, None], found[2:] - base, 0.0)
        by_level, by_option = changes[:tanks], np.zeros((len(tables), len(base)))
        solved = np.zeros(len(tables), dtype=bool)
        by_option[wanted], solved[wanted], solved[0] = changes[tanks:], known[tanks + 2 :], known[1]
        refusals = self._refusals(base, by_option, tables)
        if options.mode is not None and tanks:
            self._recentre(base, by_option, by_level / rises_m[:, None], tables, rises_m)
        first = len(base) - len(self.problem.pressure_nodes)
        watched = self._watched(by_option[:, first:])
        kept = np.append(np.arange(first), first + watched)
        return base[kept], by_option[:, kept], solved, by_level[:, kept], refusals[:, kept], watched

    def _at(self, level_m: Floats, controls: Floats) -> tuple[Flags, Floats]:
        """Whether each case is known, and its outputs side by side."""
        found = self.plant.probe(self.along, self.step, level_m, controls)
        parts = (found.inflow_lps, found.power_kw, found.flow_lps, found.source_lps)
        pressure_m = np.maximum(found.pressure_m, -_DEEPEST_M)
        return found.known, np.concatenate((*parts, found.leak_lps[:, None], pressure_m), axis=1)

    def _recentre(
        self, base: Floats, by_option: Floats, per_m: Floats, tables: Floats, rises_m: Floats
    ) -> None:
        """Measures an option that moves levels far again, at the levels that it brings about.

        A pump's flow answers to a level only while it runs, so the run's own response to levels
        would credit every start, and every stop, with water that never comes.
        """
        tanks, bounds = len(rises_m), self.problem.bounds
        m_per_lps = 3.6 * self.problem.hours[self.step] / 2 / self.problem.area_m2
        damping = np.linalg.inv(np.eye(tanks) - per_m[:, :tanks] * m_per_lps)
        room_m = np.where(bounds.closes, bounds.roof_m - self.level_m, np.inf)
        shifts_m = np.minimum(by_option[:, :tanks] * m_per_lps @ damping, room_m)
        far = np.flatnonzero((np.abs(shifts_m) > np.abs(rises_m)).any(axis=1))
        if far.size:
            known, again = self._at(self.level_m + shifts_m[far], tables[far])
            by_option[far[known]] = (again - base - shifts_m[far] @ per_m)[known]

    def _refusals(self, base: Floats, by_option: Floats, tables: Floats) -> Floats:
        """Where the water goes when each tank shuts, measured under controls that would fill it."""
        bounds = self.problem.bounds
        closing = np.flatnonzero(bounds.closes)
        refusals: Floats = -1.0 * (np.arange(len(base)) == closing[:, None])  # it goes nowhere
        if not closing.size:
            return refusals
        filling = np.where(base[closing] > _TRICKLE_LPS, 0, by_option[:, closing].argmax(axis=0))
        wanted = base[closing] + by_option[filling, closing] > _TRICKLE_LPS
        wanted &= self.may_fill
        if wanted.any():
            tanks, cases = closing[wanted], np.arange(wanted.sum())
            levels_m = np.tile(self.level_m, (len(tanks), 2, 1))
            levels_m[cases, :, tanks] = bounds.roof_m[tanks, None] + (0, 1)
            known, found = self._at(
                levels_m.reshape(2 * len(tanks), -1), tables[filling[wanted].repeat(2)]
            )
            change = found[1::2] - found[::2]
            refused_lps = -change[cases, tanks]
            good = known[::2] & known[1::2] & (refused_lps > _TRICKLE_LPS / 2)
            refusals[np.flatnonzero(wanted)[good]] = change[good] / refused_lps[good, None]
        return refusals

    def _watched(self, changes_m: Floats) -> Indexes:
        """The nodes that come nearest their limits, as run or under any option."""
        margin_m = self.along.lowest_pressure_m[self.step] - self.problem.min_pressure_m
        if self.problem.pressure_reserve_m is not None:
            margin_m = margin_m - self.problem.pressure_reserve_m[self.step]
        if len(margin_m) <= _MOST_WATCHED:
            return np.arange(len(margin_m))
        under_m = np.maximum(margin_m, -_DEEPEST_M) + changes_m
        nodes, lowest_m = under_m.argmin(axis=1), under_m.min(axis=1)
        threatened = nodes[np.argsort(lowest_m, kind="stable")]
        nearest = np.argsort(margin_m)[: 2 * _MOST_WATCHED]
        ranked = dict.fromkeys([nearest[0], *threatened.tolist(), *nearest.tolist()])
        return np.array(list(ranked)[:_MOST_WATCHED])


def _as_run(run: Trajectory, step: int, problem: Problem) -> Floats:
    rise_m = np.diff(problem.even_m(run.level_m[step : step + 2]), axis=0)[0]
    inflow_lps = rise_m * problem.area_m2 / 3.6 / problem.hours[step]
    rates = (run.power_kw[step], run.flow_lps[step], run.source_lps[step], run.leak_lps[[step]])
    return np.concatenate(
        (inflow_lps, *rates, np.maximum(run.lowest_pressure_m[step], -_DEEPEST_M))
    )


def _flows_allowed(problem: Problem, options: Options, flow_lps: Floats) -> Flags:
    """A pump too slow to lift water would run all day for nothing, and dodge its start limit."""
    allowed = np.ones_like(options.allowed)
    if options.mode is None:
        return allowed
    for unit in (unit for group in options.groups for unit in group):
        own = options.of(unit)
        for index in unit:
            if (link := problem.links[index]).kind == "pump":
                speed, flow = options.controls[:, own, index], flow_lps[:, own, link.pump_index]
                least_lps = problem.worthwhile_lps(link, speed)
                fits = (flow >= least_lps) & (flow <= link.max_flow_lps)
                allowed[:, own] &= fits | (speed == 0) | problem.choices.held[:, [index]]
    return allowed
