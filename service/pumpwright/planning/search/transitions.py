"""A linear step for each combination of some on/off groups, measured along one run."""

from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning.constraints.move_suppression import move_size, move_weight
from pumpwright.planning.constraints.pressure import pressure_weight
from pumpwright.planning.constraints.station_power import StationPower
from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.candidates import Candidates, tabulate_combinations
from pumpwright.planning.linear.grouping import Group
from pumpwright.planning.linear.model import discretise
from pumpwright.planning.linear.sensitivities import (
    Outputs,
    Sensitivities,
    middle_levels_m,
)
from pumpwright.planning.objective import CostScale, output_prices, peak_price, peak_so_far_kw
from pumpwright.planning.problem import Problem
from pumpwright.planning.search import settings
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import M3H_PER_LPS, Flags, Floats, Ints


@dataclass(frozen=True)
class Transitions:
    """By step and combination. The maps take equivalent levels, relative to `middle_m`."""

    banks: Group
    counts: Ints  # by combination and bank
    present_counts: Ints  # by step and bank
    controls: Floats
    usable: Flags
    level_m: Floats  # of the run, by edge
    middle_m: Floats
    carry: Floats
    drift_m: Floats
    rejection_m: Floats  # how levels move, per metre that each full tank rejects
    rejection_cost: Floats
    cost: Floats
    cost_per_m: Floats
    margin_m: Floats  # of pressure, at the watched nodes
    margin_per_m: Floats
    pressure_price: float
    valved: Ints
    roof_m: Floats

    def advance(self, step: int, level_m: Floats) -> tuple[Floats, Floats]:
        """The next levels and the cost, by combination and by row of `level_m`."""
        before_m = level_m - self.middle_m[step]
        after_m = before_m @ self.carry[step] + self.drift_m[step, :, None]
        cost = np.repeat(self.cost[step, :, None], len(level_m), axis=1)
        room_m = self.roof_m - self.middle_m[step]
        for _ in range(min(len(self.valved), 2)):
            for index, tank in enumerate(self.valved):
                over_m = np.maximum(after_m[..., tank] - room_m[tank], 0)
                after_m += over_m[..., None] * self.rejection_m[step, :, None, index]
                cost += over_m * self.rejection_cost[step, :, None, index]
        cost += ((before_m + after_m) @ self.cost_per_m[step, :, :, None])[..., 0] / 2
        if self.margin_m[step].min(initial=np.inf) < np.inf:
            lowest_m = np.minimum(
                before_m @ self.margin_per_m[step], after_m @ self.margin_per_m[step]
            )
            short_m = -(lowest_m + self.margin_m[step, :, None]).min(axis=2)
            cost += np.maximum(short_m, 0) * self.pressure_price
        return after_m + self.middle_m[step], cost


def measure_transitions(context: SearchContext, current: Evaluation, banks: Group) -> Transitions:
    """For every combination of these banks, with the other links as they are."""
    problem, scale, run = context.problem, context.incumbent.evaluator.scale, current.run
    grouping = replace(context.grouping, groups=(banks,))
    candidates = tabulate_combinations(problem, grouping, current.controls, 1)
    assert candidates.combination is not None
    tables = candidates.controls[:, 1:]
    measured = [context.measure(run, _only(candidates, each)) for each in tables.swapaxes(0, 1)]
    out = measured[0].outputs
    base, per_m, rejected = (
        np.stack([getattr(each, key) for each in measured], axis=1)
        for key in ("base", "per_m", "per_lps_rejected")
    )
    m_per_h = M3H_PER_LPS / problem.area_m2
    valved = np.flatnonzero(problem.bounds.has_altitude_valve)
    response = per_m[..., out.inflow].swapaxes(2, 3) * m_per_h[:, None]
    carry, gain_h = discretise(response, problem.hours[:, None])
    gain = (gain_h * m_per_h).swapaxes(2, 3)
    rejection_m = rejected[..., out.inflow] @ gain
    lps_per_m = 1 / np.maximum(-rejection_m[..., np.arange(len(valved)), valved], 1e-9)
    prices = output_prices(problem)[:, None, :, None]
    priced = slice(out.leak + 1)
    margin_m = np.stack(
        [s.base[:, out.pressure] - problem.min_pressure_m[s.watched] for s in measured], 1
    )
    counts = np.stack(
        [(candidates.controls[..., list(bank)] > 0).sum(axis=2) for bank in banks], axis=2
    )
    extra = move_size(problem, tables).sum(axis=2) * move_weight(scale)
    table = Transitions(
        banks=banks,
        counts=counts[0, 1:],
        present_counts=counts[:, 0],
        controls=tables,
        usable=_usable(problem, candidates, measured, base),
        level_m=problem.equivalent_level_m(run.level_m),
        middle_m=problem.equivalent_level_m(middle_levels_m(problem, run)),
        carry=carry.swapaxes(2, 3),
        drift_m=(base[:, :, None, out.inflow] @ gain)[:, :, 0],
        rejection_m=rejection_m * lps_per_m[..., None],
        rejection_cost=(rejected[..., priced] @ prices)[..., 0] * lps_per_m
        + _dead_heads(problem, tables, base, rejected, out) * scale.level_per_m[valved],
        cost=(base[:, :, None, priced] @ prices)[..., 0, 0]
        + extra
        + _power_cost(problem, scale, run, base, out),
        cost_per_m=(per_m[..., priced] @ prices)[..., 0],
        margin_m=np.where(margin_m < settings.DP_PRESSURE_WITHIN_M, margin_m, np.inf),
        margin_per_m=per_m[..., out.pressure],
        pressure_price=pressure_weight(scale) * settings.DP_PENALTY_SHARE,
        valved=valved,
        roof_m=problem.equivalent_level_m(problem.bounds.roof_m),
    )
    return _correct_to_run(table, candidates.combination[:, 0])


def _only(candidates: Candidates, controls: Floats) -> Candidates:
    return Candidates(
        candidates.groups,
        candidates.group_index[:1],
        controls[:, None],
        candidates.allowed[:, :1],
        None,
    )


def _correct_to_run(table: Transitions, present: Ints) -> Transitions:
    """Corrects the present combinations so that they reproduce the run exactly."""
    drift_m, level_m = table.drift_m.copy(), table.level_m
    for step, combination in enumerate(present):
        error_m = level_m[step + 1] - table.advance(step, level_m[[step]])[0][combination, 0]
        error_m[table.valved] *= (
            level_m[step + 1, table.valved] < table.roof_m[table.valved] - settings.DP_FULL_WITHIN_M
        )
        drift_m[step, combination] += error_m
    return replace(table, drift_m=drift_m)


def _usable(
    problem: Problem, candidates: Candidates, measured: list[Sensitivities], base: Floats
) -> Flags:
    tables, control_bounds = candidates.controls[:, 1:], problem.control_bounds
    usable = np.where(
        tables > 0, control_bounds.may_run[:, None], control_bounds.may_stop[:, None]
    ).all(axis=2)
    usable &= np.stack([each.solved for each in measured], axis=1)
    for index in (index for bank in candidates.groups[0] for index in bank):
        if (link := problem.links[index]).kind == "pump":
            speed = tables[..., index]
            flow = base[..., measured[0].outputs.flow.start + link.pump_index]
            fits = (flow >= link.required_flow_lps(speed)) & (flow <= link.max_flow_lps)
            usable &= fits | (speed == 0) | control_bounds.held[:, [index]]
    return np.asarray(usable)


def _dead_heads(
    problem: Problem, controls: Floats, base: Floats, rejected: Floats, out: Outputs
) -> Flags:
    """By step, combination and altitude valve: whether shutting it dead-heads a pump."""
    inflow_lps = np.maximum(base[..., out.inflow][..., problem.bounds.has_altitude_valve], 0)
    starves = np.zeros(inflow_lps.shape, dtype=bool)
    for index, link in enumerate(problem.links):
        if link.kind == "pump":
            speed, column = controls[..., [index]], out.flow.start + link.pump_index
            spare_lps = base[..., [column]] - link.required_flow_lps(speed)
            starves |= (
                (speed > 0) & (spare_lps > 0) & (-rejected[..., column] * inflow_lps > spare_lps)
            )
    return starves


def _power_cost(
    problem: Problem, scale: CostScale, run: Trajectory, base: Floats, out: Outputs
) -> Floats:
    """Power over a station's cap, or over the peak that the run already pays for."""
    power_kw, cost = base[..., out.power], np.zeros(base.shape[:2])
    constraint = StationPower(problem, scale)
    for _, pumps, max_kw in constraint.stations():
        cost += np.maximum(power_kw @ pumps / max_kw - 1, 0) * constraint.relative_weight(1.0)
    for charge in problem.request.prices.peak_charges:
        pumps, counts = problem.pump_mask(charge.pumps), np.array(charge.counts)
        paid_kw = max((run.power_kw @ pumps * counts).max(), peak_so_far_kw(problem, charge))
        over_kw = np.maximum(power_kw @ pumps - settings.DP_FREE_PEAK * paid_kw, 0)
        cost += over_kw * counts[:, None] * peak_price(charge)
    return cost
