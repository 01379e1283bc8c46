"""The costs and limits of a plan, as rows of the linear model. Each is one small function."""

from collections.abc import Sequence

import numpy as np

from pumpwright.planning import costs, duty
from pumpwright.planning.flows import add_flow_limits
from pumpwright.planning.judge import dither, source_allowances
from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Link
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Program, Term
from pumpwright.planning.stations import Unit
from pumpwright_adapters.epanet.network import Floats

_WATCH_WITHIN_M = 2.0


def formulate(model: Linear, margin_m: float) -> None:
    """Levels are aimed `margin_m` inside their limits, for the error that the model will make."""
    for add in (
        _energy_and_water,
        _peak_charges,
        _dither,
        _reserves,
        _turnover,
        _pressures,
        add_flow_limits,
        _duty,
        _ramps,
        _station_power,
        _sources,
    ):
        add(model)
    _levels(model, margin_m)
    _end_levels(model, margin_m)


def _units(model: Linear) -> list[Unit]:
    return [unit for group in model.options.groups for unit in group]


def _energy_and_water(model: Linear) -> None:
    problem = model.problem
    for term in model.change(slice(model.outputs.leak + 1), costs.output_prices(problem)):
        model.program.charge(*term)
    model.program.constant += costs.step_costs(problem, model.run).sum()
    model.program.constant += costs.weighting(problem, model.run)


def _peak_charges(model: Linear) -> None:
    problem, program = model.problem, model.program
    for charge in problem.request.prices.peak_charges:
        pumps = problem.among_pumps(charge.pumps)
        rise = program.add(np.zeros(1), np.inf)
        program.charge(rise, costs.peak_price(charge))
        room_kw = costs.peak_so_far_kw(problem, charge) - model.run.power_kw @ pumps
        terms = [*model.change(model.outputs.power, pumps), (rise, -1.0)]
        program.require(terms, -np.inf, np.where(charge.counts, room_kw, np.inf))


def _dither(model: Linear) -> None:
    moved = dither(model.problem, model.options.controls).sum(axis=2)
    model.program.charge(model.weight, (moved - moved[:, :1]) * model.stakes.dither_each)
    model.program.constant += moved[:, 0].sum() * model.stakes.dither_each


def _levels(model: Linear, margin_m: float) -> None:
    """Where the run peaks or dips within a step, both of its edges keep that much further in."""
    problem, run, stakes = model.problem, model.run, model.stakes
    bounds = problem.bounds
    for limit, sign, edge_m, within_m, price in (
        ("min_level", 1, bounds.low_m, run.lowest_level_m, stakes.low_per_m),
        ("max_level", -1, bounds.high_m, run.highest_level_m, stakes.high_per_m),
    ):
        level_m = sign * run.level_m
        bulge_m = np.maximum(np.minimum(level_m[:-1], level_m[1:]) - sign * within_m, 0)
        bulge_m[:-1] = np.maximum(bulge_m[:-1], bulge_m[1:])
        aim_m = problem.even_m(edge_m[1:] + sign * (bulge_m + margin_m))
        least = sign * (aim_m - model.level_m[1:])
        if sign < 0:
            least = np.where(bounds.closes & (edge_m[1:] >= bounds.roof_m), -np.inf, least)
        model.prefer(
            limit, list(problem.site.tanks), [(model.rise[1:, :, None], sign)], least, price
        )


def _reserves(model: Linear) -> None:
    problem, bounds = model.problem, model.problem.bounds
    for limit, sign, easy_m, firm_m in (
        ("min_level", 1, bounds.easy_low_m, bounds.low_m),
        ("max_level", -1, bounds.easy_high_m, bounds.high_m),
    ):
        least = np.where(easy_m != firm_m, sign * (problem.even_m(easy_m) - model.level_m), -np.inf)
        terms = [(model.rise[1:, :, None], sign)]
        model.prefer(limit, list(problem.site.tanks), terms, least[1:], model.stakes.reserve_per_m)


def _end_levels(model: Linear, margin_m: float) -> None:
    problem, bounds, stakes = model.problem, model.problem.bounds, model.stakes
    aim_m = np.minimum(
        bounds.end_m + margin_m, np.maximum(bounds.high_m[-1] - margin_m, bounds.end_m)
    )
    price = np.where(bounds.end_is_firm, stakes.end_per_m, stakes.aim_per_m)
    least = problem.even_m(aim_m) - model.level_m[-1]
    model.program.prefer([(model.rise[-1, :, None], 1.0)], least, price)


def _turnover(model: Linear) -> None:
    """The fullest and emptiest edges stay where the run nearly has them, or else go by price."""
    problem = model.problem
    price = problem.price.sum(axis=1)
    filled = np.append(0, np.cumsum((price.mean() - price) * problem.hours))
    hint = 1e-6 * (
        filled / (np.ptp(filled) + 1e-12) + 0.1 * np.sin(problem.edge_hours * np.pi / 12)
    )
    for tank in np.flatnonzero(problem.bounds.swing_m):
        level_m = model.level_m[:, tank]
        guide = hint + level_m * (np.ptp(level_m) > 0.7 * problem.bounds.swing_m[tank])
        ends = [np.argmax(guide), np.argmin(guide)]
        least = problem.bounds.swing_m[[tank]] - (level_m[ends[0]] - level_m[ends[1]])
        terms = [(model.rise[ends, tank][None], [1.0, -1.0])]
        name = list(problem.site.tanks)[tank]
        model.prefer("turnover", [name], terms, least, model.stakes.level_per_m[tank])


def _pressures(model: Linear) -> None:
    problem, stakes = model.problem, model.stakes
    limit_m = np.tile(problem.min_pressure_m, (problem.steps, 1))
    _keep_pressures(model, limit_m, stakes.pressure_per_m)
    if problem.pressure_reserve_m is not None:
        _keep_pressures(model, limit_m + problem.pressure_reserve_m, stakes.pressure_reserve_per_m)


def _keep_pressures(model: Linear, least_m: Floats, price_per_m: float) -> None:
    """At both ends of each step, for the nodes that any choice could bring near `least_m`."""
    survey, program = model.survey, model.program
    output, steps = model.outputs.pressure, np.arange(model.problem.steps)[:, None]
    lowest_m = np.maximum(model.run.lowest_pressure_m[steps, survey.watched], -50.0)
    short_m = least_m[steps, survey.watched] - lowest_m
    gain_m = (survey.per_m[..., output] * np.diff(model.level_m, axis=0)[..., None]).sum(axis=1)
    drops_m = np.minimum(survey.by_option[..., output] * survey.usable[..., None], 0)
    worst_m = np.minimum.reduceat(drops_m, np.flatnonzero(model.options.present), axis=1).sum(
        axis=1
    )
    at_risk = short_m - worst_m > -_WATCH_WITHIN_M
    if not at_risk.any():
        return
    slack = program.add(np.zeros((len(steps), 1, 1)), np.inf)
    program.charge(slack, price_per_m)
    for end, spare_m in ((0, np.maximum(-gain_m, 0)), (1, np.maximum(gain_m, 0))):
        least = np.where(at_risk, short_m - spare_m, -np.inf)
        rows = program.require([*model.change(output, end=end), (slack, 1.0)], least, np.inf)
        for node in np.unique(survey.watched[at_risk]):
            own = rows[at_risk & (survey.watched == node)][:, None]
            model.priced_rows.append(("pressure", (model.problem.pressure_nodes[node],), own))


def _duty(model: Linear) -> None:
    if model.options.mode is not None:
        for unit in _units(model):
            links = [model.problem.links[index] for index in unit]
            add_duty(model.program, model.problem, links, model.count(unit), model.stakes.duty_each)


def add_duty(
    program: Program, problem: Problem, pumps: Sequence[Link], count: Term, price: float
) -> None:
    """Start limits, run and rest times and the price of starts, for interchangeable pumps."""
    rules = duty.rules(problem, pumps)
    if not rules and not pumps[0].start_cost:
        return
    running, starts, stops = program.add(np.zeros((3, problem.steps)), len(pumps))
    program.require([count, (running[:, None], -1.0)], 0.0, 0.0)
    program.charge(starts, pumps[0].start_cost)
    follows = np.ones((problem.steps, 1))
    before = np.zeros(problem.steps)
    if not problem.repeats:
        known = duty.running_before(problem, pumps)
        follows[0], before[0] = 0, np.nan if known is None else known
    terms: list[Term] = [
        (np.stack((running, starts, stops), axis=1), [1.0, -1.0, 1.0]),
        (np.roll(running, 1)[:, None], -follows),
    ]
    program.require(terms, before, before)
    for rule in rules:
        used: list[Term] = [(running, -rule.on), (starts, -rule.up), (stops, -rule.down)]
        program.prefer(used, -rule.most, price)


def _ramps(model: Linear) -> None:
    """A rise binds if the unit ran in the step before, and a fall if it runs in this one."""
    problem = model.problem
    for unit in _units(model):
        link = problem.links[unit[0]]
        if link.max_change >= link.high - link.low:
            continue
        weights, control = model.control(unit)
        value = np.asarray(control)
        ceiling = np.where(value > 0, value, link.high)
        now = max(problem.links[index].now or 0.0 for index in unit)
        follows = np.ones((problem.steps, 1))
        follows[0] = problem.repeats
        for this, last, known in ((-value, ceiling, now), (ceiling, -value, -now)):
            least = np.full(problem.steps, -link.max_change)
            if not problem.repeats:
                least[0] = least[0] - known if now else -np.inf
            terms = [(weights, this), (np.roll(weights, 1, 0), np.roll(last, 1, 0) * follows)]
            model.prefer(
                "ramp", [link.name], terms, least, model.stakes.per_share / link.max_change
            )


def _station_power(model: Linear) -> None:
    for name, station in model.problem.site.settings.stations.items():
        if station.max_power_kw:
            pumps = model.problem.among_pumps(station.pumps)
            over_kw = model.run.highest_power_kw @ pumps - station.max_power_kw
            terms = model.change(model.outputs.power, -pumps)
            price = model.stakes.per_share / station.max_power_kw
            model.prefer("station_power", [name], terms, over_kw, price)


def _sources(model: Linear) -> None:
    for index, name, hours, most_m3 in source_allowances(model.problem):
        m3_per_lps = 3.6 * hours[:, None] * (np.arange(model.run.source_lps.shape[1]) == index)
        daily = model.program.add(np.full((len(hours), 1), -np.inf), np.inf)
        model.program.require(
            [*model.change(model.outputs.source, m3_per_lps), (daily, -1.0)], 0, 0
        )
        over_m3 = (model.run.source_lps * m3_per_lps).sum(keepdims=True)[0] - most_m3
        model.prefer("source", [name], [(daily.T, -1.0)], over_m3, model.stakes.source_per_m3)
