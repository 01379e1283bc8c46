"""Turns a replayed schedule into a `Plan`."""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning import costs
from pumpwright.planning.demand import demand_lps
from pumpwright.planning.judge import Miss, Verdict
from pumpwright.planning.links import Flags
from pumpwright.planning.plan import Plan, PumpPlan, Series, Shortfall, TankPlan
from pumpwright.planning.problem import Problem
from pumpwright_adapters.epanet.network import Floats

_MOST_SHORTFALLS = 20  # of one kind; a low zone can hold hundreds of nodes
_WORDS = {
    "min_level": ("m", "Tank {id} is {amount} below its minimum at {time}"),
    "max_level": ("m", "Tank {id} is {amount} above its maximum at {time}"),
    "end_level": ("m", "Tank {id} ends {amount} too low at {time}"),
    "turnover": ("m", "Tank {id} is drawn down {amount} too little for its turnover by {time}"),
    "pressure": ("m", "Node {id} is {amount} short of its pressure in the step to {time}"),
    "min_flow": ("L/s", "Pump {id} delivers {amount} too little in the step to {time}"),
    "max_flow": ("L/s", "Pump {id} delivers {amount} too much in the step to {time}"),
    "starts": ("starts", "Pump {id} is over its daily limit by {amount} at {time}"),
    "min_run": ("steps", "Pump {id} stops before its minimum run time, in the step to {time}"),
    "min_rest": ("steps", "Pump {id} starts before its minimum rest, in the step to {time}"),
    "ramp": ("", "{id} changes by {amount} more than its ramp allows in the step to {time}"),
    "station_power": ("kW", "Station {id} draws {amount} over its cap in the step to {time}"),
    "source": ("m3", "Source {id} gives {amount} more than its daily cap by {time}"),
    "unbalanced": ("min", "The model has no answer for {amount} in the step to {time}"),
}
_AT_A_WALL = {
    "min_level": "Tank {id} runs empty in the step to {time}",
    "max_level": "Tank {id} overflows in the step to {time}",
}


def plan_of(problem: Problem, verdict: Verdict) -> Plan:
    site, run, bounds = problem.site, verdict.run, problem.bounds
    controls = list(zip(problem.links, verdict.controls.T, strict=True))
    nodes = {node: index for index, node in enumerate(problem.pressure_nodes)}
    walls = bounds.walls_met(run)
    return Plan(
        edges=problem.request.edges,
        pumps={
            link.name: PumpPlan(
                speed=_series(speed),
                price=_series(problem.price[:, link.pump_index]),
                power_kw=_series(run.power_kw[:, link.pump_index]),
                flow_lps=_series(run.flow_lps[:, link.pump_index]),
            )
            for link, speed in controls
            if link.kind == "pump"
        },
        valves={link.name: _series(value) for link, value in controls if link.kind != "pump"},
        tanks={
            name: TankPlan(*(_series(a[:, i]) for a in (run.level_m, bounds.low_m, bounds.high_m)))
            for i, name in enumerate(site.tanks)
        },
        demand_lps={zone: _series(demand_lps(problem.request, zone)) for zone in site.zones},
        step_cost=_series(costs.step_costs(problem, run)),
        cost=costs.money(problem, verdict.controls, run),
        energy_kwh=float(run.power_kw.sum(axis=1) @ problem.hours),
        shortfalls=tuple(
            each
            for miss in verdict.misses
            for each in _shortfalls(problem, miss, walls.get(miss.limit))
        ),
        price_estimated=problem.request.prices.estimated,
        pressures_m={
            node: _series(run.lowest_pressure_m[:, nodes[node]])
            for node in site.settings.nodes
            if node in nodes
        },
        source_m3={
            name: _series(run.source_lps[:, index] * 3.6 * problem.hours)
            for index, name in enumerate(site.settings.sources)
        },
        leak_lps=_series(run.leak_lps) if site.settings.leakage else (),
    )


def clock(problem: Problem, edge: int) -> str:
    return f"{problem.request.edges[edge].astimezone(problem.site.timezone):%H:%M}"


def _series(values: Floats) -> Series:
    return tuple(values.tolist())


def _shortfalls(problem: Problem, miss: Miss, at_wall: Flags | None) -> Iterator[Shortfall]:
    reported = np.where(miss.amount > miss.noise, miss.amount, 0.0)
    worst = reported.max(axis=0)
    for column in np.argsort(-worst, kind="stable")[
        : min(np.count_nonzero(worst), _MOST_SHORTFALLS)
    ]:
        unit, words = _WORDS[miss.limit]
        edge = miss.first_step + int(reported[:, column].argmax()) + 1
        name, amount = miss.ids[column], float(worst[column])
        size = f"{amount:.0f}" if amount >= 100 else f"{amount:.3g}"
        message = words.format(id=name, amount=f"{size} {unit}".strip(), time=clock(problem, edge))
        if at_wall is not None and (met := at_wall[:, column] & (reported[:, column] > 0)).any():
            edge = int(met.argmax()) + 1
            message = _AT_A_WALL[miss.limit].format(id=name, time=clock(problem, edge))
        yield Shortfall(miss.limit, name, problem.request.edges[edge], amount, unit, message)
