"""A linear step for each combination of some on/off stations, measured along one run."""

from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning import costs
from pumpwright.planning.judge import Verdict, dither
from pumpwright.planning.linear import integrated
from pumpwright.planning.links import Flags
from pumpwright.planning.options import Options, tabulated
from pumpwright.planning.plant import Trajectory
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Indexes
from pumpwright.planning.stakes import Stakes
from pumpwright.planning.stations import Layout, Station
from pumpwright.planning.survey import Outputs, Survey, middle_levels_m, survey
from pumpwright.planning.workbench import Workbench
from pumpwright_adapters.epanet.network import Floats

MILD = 0.25  # of a limit's price: the true model has the last word on small misses


@dataclass(frozen=True)
class Transitions:
    """By step and mode. Levels are `Problem.even_m`, and the maps take them less `middle_m`."""

    units: Station
    counts: Indexes  # by mode and unit
    present_counts: Indexes  # by step and unit
    controls: Floats
    usable: Flags
    level_m: Floats  # of the run, by edge
    middle_m: Floats
    carry: Floats
    drift_m: Floats
    refusal_m: Floats  # how levels move, per metre that each closing tank turns away
    refusal_cost: Floats
    cost: Floats
    cost_per_m: Floats
    margin_m: Floats  # of pressure, at the watched nodes
    margin_per_m: Floats
    pressure_price: float
    closing: Indexes
    roof_m: Floats

    def advance(self, step: int, level_m: Floats) -> tuple[Floats, Floats]:
        """The next levels and the cost, by mode and by row of `level_m`."""
        before_m = level_m - self.middle_m[step]
        after_m = before_m @ self.carry[step] + self.drift_m[step, :, None]
        cost = np.repeat(self.cost[step, :, None], len(level_m), axis=1)
        room_m = self.roof_m - self.middle_m[step]
        for _ in range(min(len(self.closing), 2)):
            for index, tank in enumerate(self.closing):
                over_m = np.maximum(after_m[..., tank] - room_m[tank], 0)
                after_m += over_m[..., None] * self.refusal_m[step, :, None, index]
                cost += over_m * self.refusal_cost[step, :, None, index]
        cost += ((before_m + after_m) @ self.cost_per_m[step, :, :, None])[..., 0] / 2
        if self.margin_m[step].min(initial=np.inf) < np.inf:
            lowest_m = np.minimum(
                before_m @ self.margin_per_m[step], after_m @ self.margin_per_m[step]
            )
            short_m = -(lowest_m + self.margin_m[step, :, None]).min(axis=2)
            cost += np.maximum(short_m, 0) * self.pressure_price
        return after_m + self.middle_m[step], cost


def transitions(bench: Workbench, current: Verdict, layout: Layout) -> Transitions:
    """`layout` holds one station: the units to combine."""
    problem, stakes, run, (units,) = bench.problem, bench.stakes, current.run, layout.stations
    options = tabulated(problem, layout, current.controls, 1)
    assert options.mode is not None
    tables = options.controls[:, 1:]
    surveys = [
        survey(problem, bench.plant, run, _only(options, table), bench.out_of_time)
        for table in tables.transpose(1, 0, 2)
    ]
    out = surveys[0].outputs
    base, per_m, refused = (
        np.stack([getattr(each, key) for each in surveys], axis=1)
        for key in ("base", "per_m", "per_lps_refused")
    )
    m_per_h, closing = 3.6 / problem.area_m2, np.flatnonzero(problem.bounds.closes)
    response = per_m[..., out.inflow].swapaxes(2, 3) * m_per_h[:, None]
    carry, gain_h = integrated(response, problem.hours[:, None])
    gain = (gain_h * m_per_h).swapaxes(2, 3)
    refusal_m = refused[..., out.inflow] @ gain
    lps_per_m = 1 / np.maximum(-refusal_m[..., np.arange(len(closing)), closing], 1e-9)
    prices = costs.output_prices(problem)[:, None, :, None]
    priced = slice(out.leak + 1)
    margin_m = np.stack(
        [s.base[:, out.pressure] - problem.min_pressure_m[s.watched] for s in surveys], 1
    )
    counts = np.stack(
        [(options.controls[..., list(unit)] > 0).sum(axis=2) for unit in units], axis=2
    )
    extra = dither(problem, tables).sum(axis=2) * stakes.dither_each
    table = Transitions(
        units=units,
        counts=counts[0, 1:],
        present_counts=counts[:, 0],
        controls=tables,
        usable=_usable(problem, options, surveys, base),
        level_m=problem.even_m(run.level_m),
        middle_m=problem.even_m(middle_levels_m(problem, run)),
        carry=carry.swapaxes(2, 3),
        drift_m=(base[:, :, None, out.inflow] @ gain)[:, :, 0],
        refusal_m=refusal_m * lps_per_m[..., None],
        refusal_cost=(refused[..., priced] @ prices)[..., 0] * lps_per_m
        + _starves(problem, tables, base, refused, out) * stakes.level_per_m[closing],
        cost=(base[:, :, None, priced] @ prices)[..., 0, 0]
        + extra
        + _power_cost(problem, stakes, run, base, out),
        cost_per_m=(per_m[..., priced] @ prices)[..., 0],
        margin_m=np.where(margin_m < 15, margin_m, np.inf),
        margin_per_m=per_m[..., out.pressure],
        pressure_price=stakes.pressure_per_m * MILD,
        closing=closing,
        roof_m=problem.even_m(problem.bounds.roof_m),
    )
    return _matched(table, options.mode[:, 0])


def _only(options: Options, controls: Floats) -> Options:
    return Options(
        options.groups, options.group[:1], controls[:, None], options.allowed[:, :1], None
    )


def _matched(table: Transitions, present: Indexes) -> Transitions:
    """Corrects the present modes by their error against the run, so that it comes out exactly."""
    drift_m, level_m = table.drift_m.copy(), table.level_m
    for step, mode in enumerate(present):
        error_m = level_m[step + 1] - table.advance(step, level_m[[step]])[0][mode, 0]
        error_m[table.closing] *= (
            level_m[step + 1, table.closing] < table.roof_m[table.closing] - 0.05
        )
        drift_m[step, mode] += error_m
    return replace(table, drift_m=drift_m)


def _usable(problem: Problem, options: Options, surveys: list[Survey], base: Floats) -> Flags:
    tables, choices = options.controls[:, 1:], problem.choices
    usable = np.where(tables > 0, choices.may_run[:, None], choices.may_stop[:, None]).all(axis=2)
    usable &= np.stack([each.solved for each in surveys], axis=1)
    for index in (index for unit in options.groups[0] for index in unit):
        if (link := problem.links[index]).kind == "pump":
            speed, flow = (
                tables[..., index],
                base[..., surveys[0].outputs.flow][..., link.pump_index],
            )
            fits = (flow >= link.least_flow_lps(speed)) & (flow <= link.max_flow_lps)
            usable &= fits | (speed == 0) | choices.held[:, [index]]
    return np.asarray(usable)


def _starves(
    problem: Problem, controls: Floats, base: Floats, refused: Floats, out: Outputs
) -> Flags:
    """By step, mode and altitude valve: whether a running pump would starve if the valve shut."""
    inflow_lps = np.maximum(base[..., out.inflow][..., problem.bounds.closes], 0)
    starves = np.zeros(inflow_lps.shape, dtype=bool)
    for index, link in enumerate(problem.links):
        if link.kind == "pump":
            speed, column = controls[..., [index]], out.flow.start + link.pump_index
            spare_lps = base[..., [column]] - link.least_flow_lps(speed)
            starves |= (
                (speed > 0) & (spare_lps > 0) & (-refused[..., column] * inflow_lps > spare_lps)
            )
    return starves


def _power_cost(
    problem: Problem, stakes: Stakes, run: Trajectory, base: Floats, out: Outputs
) -> Floats:
    """Power over a station's cap, or over the peak that the run already pays for."""
    power_kw, cost = base[..., out.power], np.zeros(base.shape[:2])
    for station in problem.site.settings.stations.values():
        if station.max_power_kw:
            share = power_kw @ problem.among_pumps(station.pumps) / station.max_power_kw
            cost += np.maximum(share - 1, 0) * stakes.per_share
    for charge in problem.request.prices.peak_charges:
        pumps, counts = problem.among_pumps(charge.pumps), np.array(charge.counts)
        paid_kw = max((run.power_kw @ pumps * counts).max(), costs.peak_so_far_kw(problem, charge))
        cost += (
            np.maximum(power_kw @ pumps - 1.02 * paid_kw, 0)
            * counts[:, None]
            * costs.peak_price(charge)
        )
    return cost
