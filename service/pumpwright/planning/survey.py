"""Measures how the plant answers small changes of level, and each option, along one run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pumpwright.planning.links import Flags
from pumpwright.planning.options import Options
from pumpwright.planning.plant import OutOfTimeError, Plant, Response, Trajectory
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Indexes
from pumpwright_adapters.epanet.network import Floats

_LEVEL_STEP_SHARE = 0.03  # of a tank's height: a secant, since flow between tanks goes as a root
_MOST_WATCHED = 12
_DEEPEST_M = 50.0
_FULL_WITHIN_M = 0.003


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
    steps = []
    for step in range(problem.steps):
        if out_of_time():
            raise OutOfTimeError
        probe = _Probe(problem, plant, along, step, middles_m[step], options.controls[step, 0])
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
    controls: Floats

    def measure(self, options: Options, rises_m: Floats) -> tuple[np.ndarray, ...]:
        self._at(self.level_m, self.controls)  # lets the solver settle after the last step's flows
        base = self._at(self.level_m, self.controls)
        levels = [self._at(self.level_m + rise, self.controls) for rise in np.diag(rises_m)]
        wanted = options.allowed[self.step] & ~options.present
        tables = zip(options.controls[self.step], wanted.tolist(), strict=True)
        tried = [self._at(self.level_m, table) if wants else None for table, wants in tables]
        tried[0] = base
        if base is None:
            base = _flat(_as_run(self.along, self.step, self.problem))
        changes = np.array([base if each is None else each for each in (*levels, *tried)]) - base
        refusals = np.array(
            [
                self._refusal(base, int(tank), options, tried)
                for tank in np.flatnonzero(self.problem.bounds.closes)
            ]
        )
        refusals = refusals.reshape(-1, len(base))
        first = len(base) - len(self.problem.pressure_nodes)
        watched = self._watched(changes[len(levels) :, first:])
        kept = np.append(np.arange(first), first + watched)
        return (
            base[kept],
            changes[len(levels) :, kept],
            np.array([each is not None for each in tried]),
            changes[: len(levels), kept],
            refusals[:, kept],
            watched,
        )

    def _at(self, level_m: Floats, controls: Floats) -> Floats | None:
        found = self.plant.probe(self.along, self.step, level_m, controls)
        return None if found is None else _flat(found)

    def _refusal(
        self, base: Floats, tank: int, options: Options, tried: list[Floats | None]
    ) -> Floats:
        """Where the water goes when a tank shuts: measured under controls that would fill it."""
        nowhere: Floats = -1.0 * (np.arange(len(base)) == tank)
        controls = self.controls
        if base[tank] <= 0.1:
            inflows = [-np.inf if each is None else each[tank] for each in tried]
            best = int(np.argmax(inflows))
            if inflows[best] <= 0.1:
                return nowhere
            controls = options.controls[self.step, best]
        full_m = self.level_m.copy()
        full_m[tank] = self.problem.bounds.roof_m[tank]
        before = self._at(full_m, controls)
        full_m[tank] += 1
        shut = self._at(full_m, controls)
        if before is None or shut is None or before[tank] - shut[tank] < 0.05:
            return nowhere
        return np.asarray((shut - before) / (before[tank] - shut[tank]))

    def _watched(self, changes_m: Floats) -> Indexes:
        """The nodes that come nearest their limits, as run or under any option."""
        margin_m = self.along.lowest_pressure_m[self.step] - self.problem.min_pressure_m
        if len(margin_m) <= _MOST_WATCHED:
            return np.arange(len(margin_m))
        under_m = np.maximum(margin_m, -_DEEPEST_M) + changes_m
        nodes, lowest_m = under_m.argmin(axis=1), under_m.min(axis=1)
        threatened = nodes[np.argsort(lowest_m, kind="stable")]
        nearest = np.argsort(margin_m)[: 2 * _MOST_WATCHED]
        ranked = dict.fromkeys([nearest[0], *threatened.tolist(), *nearest.tolist()])
        return np.array(list(ranked)[:_MOST_WATCHED])


def _flat(response: Response) -> Floats:
    parts = (response.inflow_lps, response.power_kw, response.flow_lps, response.source_lps)
    return np.concatenate(
        (*parts, (response.leak_lps,), np.maximum(response.pressure_m, -_DEEPEST_M))
    )


def _as_run(run: Trajectory, step: int, problem: Problem) -> Response:
    rise_m = np.diff(problem.even_m(run.level_m[step : step + 2]), axis=0)[0]
    return Response(
        inflow_lps=rise_m * problem.area_m2 / 3.6 / problem.hours[step],
        power_kw=run.power_kw[step],
        flow_lps=run.flow_lps[step],
        source_lps=run.source_lps[step],
        leak_lps=run.leak_lps[step],
        pressure_m=run.lowest_pressure_m[step],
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
                fits = (flow >= 1.2 * link.least_flow_lps(speed)) & (flow <= link.max_flow_lps)
                allowed[:, own] &= fits | (speed == 0) | problem.choices.held[:, [index]]
    return allowed
