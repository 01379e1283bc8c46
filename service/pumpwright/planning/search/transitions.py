"""A linear step for each combination of some on/off groups, measured along one run."""

from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning.constraints.delivery import Delivery
from pumpwright.planning.constraints.link_flow import LinkFlow
from pumpwright.planning.constraints.move_suppression import move_size, move_weight
from pumpwright.planning.constraints.pressure import pressure_margin_weight, pressure_weight
from pumpwright.planning.constraints.source_flow import SourceFlow
from pumpwright.planning.constraints.source_volume import SourceVolume
from pumpwright.planning.constraints.spill import Spill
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
class Allowances:
    """The sources' daily caps and permits, along the last axis."""

    drawn_m3: Floats  # by step and combination: more than the least that any combination draws
    spare_m3: Floats  # what is left if every step draws the least
    weight: float

    def penalty(self, drawn_m3: Floats) -> Floats:
        return np.asarray(np.maximum(drawn_m3 - self.spare_m3, 0).sum(axis=-1) * self.weight)


@dataclass(frozen=True)
class Transitions:
    """By step and combination. The maps take equivalent levels, relative to `middle_m`."""

    banks: Group
    tanks: Ints  # those that these banks affect; the others keep to the run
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
    margin: Floats  # to the limits on pressures, delivery and link flows, times their weights
    margin_per_m: Floats
    valved: Ints
    roof_m: Floats
    change_cost: Floats | None  # by step, the last step's combination and this step's
    allowances: Allowances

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
        if (near := np.isfinite(self.margin[step]).any(axis=0)).any():
            per_m = self.margin_per_m[step][..., near]
            lowest = np.minimum(before_m @ per_m, after_m @ per_m)
            cost += np.maximum(-(lowest + self.margin[step][:, None, near]).min(axis=2), 0)
        return after_m + self.middle_m[step], cost


def measure_transitions(
    context: SearchContext, current: Evaluation, banks: Group, penalty_share: float
) -> Transitions:
    """For every combination of these banks, with the other links as they are."""
    problem, scale, run = context.problem, context.incumbent.evaluator.scale, current.run
    grouping = replace(context.grouping, groups=(banks,))
    candidates = tabulate_combinations(problem, grouping, current.controls, 1)
    assert candidates.combination is not None
    tables = candidates.controls[:, 1:]
    tanks = context.grouping.affected_tanks(banks, problem)
    measured = [context.measure(run, _only(candidates, t), tanks) for t in tables.swapaxes(0, 1)]
    out = measured[0].outputs
    base, per_m, rejected = (
        np.stack([getattr(each, key) for each in measured], axis=1)
        for key in ("base", "per_m", "per_lps_rejected")
    )
    has_valve = problem.bounds.has_altitude_valve
    dead_heads = _dead_heads(problem, tables, base, rejected, out) * scale.level_per_m[has_valve]
    spill_per_m = Spill(problem, scale).prices_per_m3(run) * problem.area_m2 * penalty_share
    kept = np.isin(np.flatnonzero(has_valve), tanks)
    per_m, rejected, dead_heads = per_m[:, :, tanks], rejected[:, :, kept], dead_heads[..., kept]
    m_per_h, valved = M3H_PER_LPS / problem.area_m2[tanks], np.flatnonzero(has_valve[tanks])
    response = per_m[..., tanks].swapaxes(2, 3) * m_per_h[:, None]
    carry, gain_h = discretise(response, problem.hours[:, None])
    gain = (gain_h * m_per_h).swapaxes(2, 3)
    rejection_m = rejected[..., tanks] @ gain
    lps_per_m = 1 / np.maximum(-rejection_m[..., np.arange(len(valved)), valved], 1e-9)
    prices = output_prices(problem)[:, None, :, None]
    priced = slice(out.leak + 1)
    margin, margin_per_m = _margins(problem, scale, run, measured, base, per_m)
    counts = np.stack(
        [(candidates.controls[..., list(bank)] > 0).sum(axis=2) for bank in banks], axis=2
    )
    extra = move_size(problem, tables).sum(axis=2) * move_weight(scale)
    flow_cost, change_cost = _source_costs(SourceFlow(problem, scale), run, base[..., out.source])
    source_lps, present = base[..., out.source].copy(), candidates.combination[:, 0]
    source_lps[np.arange(problem.steps), present] = run.source_lps
    allowances = _allowances(SourceVolume(problem, scale), source_lps)
    table = Transitions(
        banks=banks,
        tanks=tanks,
        counts=counts[0, 1:],
        present_counts=counts[:, 0],
        controls=tables,
        usable=_usable(problem, tables, measured),
        level_m=problem.equivalent_level_m(run.level_m)[:, tanks],
        middle_m=problem.equivalent_level_m(middle_levels_m(problem, run))[:, tanks],
        carry=carry.swapaxes(2, 3),
        drift_m=(base[..., None, tanks] @ gain)[:, :, 0],
        rejection_m=rejection_m * lps_per_m[..., None],
        rejection_cost=(rejected[..., priced] @ prices)[..., 0] * lps_per_m
        + dead_heads
        + spill_per_m[tanks[valved]],
        cost=(base[:, :, None, priced] @ prices)[..., 0, 0]
        + extra
        + _flows_out_of_range(problem, candidates, base, out)
        * settings.DP_BAD_FLOW_DAYS
        * scale.day
        + _power_cost(problem, scale, run, base, out)
        + flow_cost * penalty_share,
        change_cost=change_cost * penalty_share if change_cost.any() else None,
        cost_per_m=(per_m[..., priced] @ prices)[..., 0],
        margin=margin * penalty_share,
        margin_per_m=margin_per_m * penalty_share,
        valved=valved,
        roof_m=problem.equivalent_level_m(problem.bounds.roof_m)[tanks],
        allowances=replace(allowances, weight=allowances.weight * penalty_share),
    )
    link_margins = [-b.short_lps(run) * b.weight for b in LinkFlow(problem, scale).bounds()]
    as_run = np.reshape(link_margins, (-1, problem.steps)).T * penalty_share
    return _correct_to_run(table, present, as_run)


def _margins(
    problem: Problem,
    scale: CostScale,
    run: Trajectory,
    measured: list[Sensitivities],
    base: Floats,
    per_m: Floats,
) -> tuple[Floats, Floats]:
    out, watched = measured[0].outputs, np.stack([each.watched for each in measured], axis=1)
    limits = [(problem.min_pressure_m[watched], pressure_weight(scale))]
    if (spare_m := problem.pressure_margin_m) is not None:
        steps = np.arange(problem.steps)[:, None, None]
        limits.append((limits[0][0] + spare_m[steps, watched], pressure_margin_weight(scale)))
    margins, slopes = [], []
    for limit_m, weight in limits:
        over_m = base[..., out.pressure] - limit_m
        margins.append(np.where(over_m < settings.DP_PRESSURE_WITHIN_M, over_m * weight, np.inf))
        slopes.append(per_m[..., out.pressure] * weight)
    if problem.site.network.pressure_driven:
        delivery = Delivery(problem, scale)
        weights = (delivery.weight * M3H_PER_LPS * problem.hours)[:, None, None]
        margins.append(
            (delivery.allowed_lps(run)[:, None, None] - base[..., out.undelivered]) * weights
        )
        slopes.append(-per_m[..., out.undelivered] * weights[..., None])
    for bound in LinkFlow(problem, scale).bounds():
        column, factor = [out.link.start + bound.index], bound.sign * bound.weight
        margins.append((base[..., column] - bound.limit_lps) * factor)
        slopes.append(per_m[..., column] * factor)
    return np.concatenate(margins, axis=-1), np.concatenate(slopes, axis=-1)


def _only(candidates: Candidates, controls: Floats) -> Candidates:
    return Candidates(
        candidates.groups,
        candidates.group_index[:1],
        controls[:, None],
        candidates.allowed[:, :1],
        None,
    )


def _correct_to_run(table: Transitions, present: Ints, link_margins: Floats) -> Transitions:
    """Corrects the present combinations so that they reproduce the run exactly."""
    drift_m, margin, level_m = table.drift_m.copy(), table.margin.copy(), table.level_m
    links = slice(margin.shape[-1] - link_margins.shape[1], None)
    for step, combination in enumerate(present):
        error_m = level_m[step + 1] - table.advance(step, level_m[[step]])[0][combination, 0]
        error_m[table.valved] *= (
            level_m[step + 1, table.valved] < table.roof_m[table.valved] - settings.DP_FULL_WITHIN_M
        )
        drift_m[step, combination] += error_m
        ends_m = level_m[step : step + 2] - table.middle_m[step]
        change = (ends_m @ table.margin_per_m[step, combination, :, links]).min(axis=0)
        margin[step, combination, links] = link_margins[step] - change
    return replace(table, drift_m=drift_m, margin=margin)


def _usable(problem: Problem, tables: Floats, measured: list[Sensitivities]) -> Flags:
    bounds = problem.control_bounds
    usable = bounds.allows(tables) & ~bounds.breaks_interlock(tables).any(axis=2)
    return np.asarray(usable & np.stack([each.solved for each in measured], axis=1))


def _flows_out_of_range(
    problem: Problem, candidates: Candidates, base: Floats, out: Outputs
) -> Floats:
    """By step and combination: how many of the pumps deliver too little or too much."""
    count = np.zeros(base.shape[:2])
    for index in (index for bank in candidates.groups[0] for index in bank):
        if (link := problem.links[index]).kind == "pump":
            speed = candidates.controls[:, 1:, index]
            flow = base[..., out.flow.start + link.pump_index]
            count += ((flow < link.required_flow_lps(speed)) | (flow > link.max_flow_lps)) & (
                speed > 0
            )
    return count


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


def _source_costs(
    constraint: SourceFlow, run: Trajectory, flow_lps: Floats
) -> tuple[Floats, Floats]:
    """The penalties on the sources' flows, and on their changes."""
    steps, combinations = flow_lps.shape[:2]
    of_flows, of_changes = (
        np.zeros((combinations, steps)),
        np.zeros((combinations, combinations, steps)),
    )
    for bound in constraint.bounds(run):
        now_lps = flow_lps[..., bound.index].T
        before_lps = np.roll(now_lps, 1, axis=1)
        before_lps[:, 0] = constraint.flow_before_lps(bound.name, run.source_lps[:, bound.index])
        if bound.of_change:
            of_changes += bound.excess_lps(now_lps - before_lps[:, None]) * constraint.weight
        else:
            of_flows += bound.excess_lps(now_lps) * constraint.weight
    return of_flows.T, of_changes.transpose(2, 0, 1)


def _allowances(constraint: SourceVolume, flow_lps: Floats) -> Allowances:
    found = list(constraint.allowances())
    drawn_m3 = np.zeros((*flow_lps.shape[:2], len(found)))
    for column, (_, index, _, hours, _) in enumerate(found):
        drawn_m3[..., column] = flow_lps[..., index] * hours[:, None] * M3H_PER_LPS
    least_m3 = drawn_m3.min(axis=1, keepdims=True)
    spare_m3 = np.array([max_m3 for *_, max_m3 in found]) - least_m3.sum(axis=(0, 1))
    return Allowances(drawn_m3 - least_m3, spare_m3, constraint.weight)


def _power_cost(
    problem: Problem, scale: CostScale, run: Trajectory, base: Floats, out: Outputs
) -> Floats:
    """Power over a station's cap, or over the peak that the run already pays for."""
    power_kw, cost = base[..., out.power], np.zeros(base.shape[:2])
    constraint = StationPower(problem, scale)
    for _, _, pumps, max_kw, size_kw in constraint.caps():
        over_kw = np.maximum(power_kw @ pumps - max_kw[:, None], 0)
        cost += over_kw * constraint.relative_weight(size_kw)
    for charge in problem.request.prices.peak_charges:
        pumps, counts = problem.pump_mask(charge.pumps), np.array(charge.counts)
        paid_kw = max((run.power_kw @ pumps * counts).max(), peak_so_far_kw(problem, charge))
        over_kw = np.maximum(power_kw @ pumps - settings.DP_FREE_PEAK * paid_kw, 0)
        cost += over_kw * counts[:, None] * peak_price(problem, charge)
    return cost
