"""The way in: from a request to a verified plan."""

import time
from dataclasses import replace

import numpy as np

from pumpwright.planning import explain
from pumpwright.planning.hydraulics import Hydraulics
from pumpwright.planning.judge import Judge, Verdict
from pumpwright.planning.learned import LearnedPlant, within_what_is_known
from pumpwright.planning.links import shifted
from pumpwright.planning.plan import Plan
from pumpwright.planning.plant import Plant
from pumpwright.planning.problem import Problem
from pumpwright.planning.report import plan_of
from pumpwright.planning.request import PlanRequest
from pumpwright.planning.search import Search
from pumpwright.planning.stakes import stakes
from pumpwright.planning.workbench import Workbench
from pumpwright_adapters.epanet.network import Floats

_REPLAY_RUNS = 15  # a replay, and a little spare, takes as long as so many quick runs
_MOST_SPARE_SHARE = 0.5


def make_plan(request: PlanRequest, plant: Plant | None = None) -> Plan:
    """The cheapest plan found, or the least bad one if the limits cannot be met.

    The same request gives the same plan, unless the time limit cuts the search short.
    """
    began = time.monotonic()
    request, plant = (request, plant) if plant else _plant_for(request)
    problem, settings = Problem(request, plant.pressure_nodes), request.site.settings.planning
    controls = _first_guess(problem, plant)
    before_run = time.monotonic()
    run = plant.run(controls)
    limit_s = request.time_limit_s or settings.time_limit_seconds
    spare_s = min(_REPLAY_RUNS * (time.monotonic() - before_run), _MOST_SPARE_SHARE * limit_s)
    if request.running and isinstance(plant, Hydraulics):
        problem = replace(problem, pressure_reserve_m=plant.pressure_reserve_m(run, controls))
    judge, deadline = Judge(problem, stakes(problem, run)), began + limit_s - spare_s
    method = request.method or settings.method
    if method == "milp":
        search = Search(Workbench(judge, plant, judge(controls, run), deadline))
        plan = _explained(problem, search.best())
        limits = explain.costly_limits(*search.priced) if search.priced and plan.feasible else ()
        plan = replace(plan, relaxed_cost=search.relaxed_cost, costly_limits=limits)
    else:
        from pumpwright.planning.published import methods  # scipy is slow to import

        controls = methods.search(method, judge, plant, judge(controls, run), deadline).controls
        plan = _explained(problem, judge(controls, plant.replay(controls)))
    seconds = time.monotonic() - began
    return replace(plan, method=method, solve_seconds=seconds, simulations=plant.simulations)


def recheck(request: PlanRequest, plan: Plan, plant: Plant | None = None) -> Plan:
    """An earlier plan's schedule, under today's holds, replayed from today's levels."""
    request, plant = (request, plant) if plant else _plant_for(request)
    problem = Problem(request, plant.pressure_nodes)
    controls = problem.choices.obeyed(shifted(plan, request.edges, problem.links))
    run = plant.replay(controls)
    return _explained(problem, Judge(problem, stakes(problem, run))(controls, run))


def _explained(problem: Problem, verdict: Verdict) -> Plan:
    reasons, warnings = explain.reasons(problem, verdict), explain.warnings(problem)
    return replace(plan_of(problem, verdict), reasons=reasons, warnings=warnings)


def _plant_for(request: PlanRequest) -> tuple[PlanRequest, Plant]:
    if (learned := request.site.learned) is None:
        return request, Hydraulics(request)
    request = within_what_is_known(request, learned)
    return request, LearnedPlant(request, learned)


def _first_guess(problem: Problem, plant: Plant) -> Floats:
    """The last plan; else what the model's own controls do; else every pump running."""
    network, controls = problem.site.network, problem.previous
    own = sum(link.name in network.controlled_links for link in problem.links)
    if controls is None and isinstance(plant, Hydraulics) and 2 * own > len(problem.links):
        controls = plant.own_controls()
    if controls is None or not controls.any():
        usual = [
            network.links[k.name].initial_setting if k.kind == "prv" else (k.low + 2 * k.high) / 3
            for k in problem.links
        ]
        controls = np.tile(usual, (problem.steps, 1))
    controls = problem.choices.obeyed(controls)
    if isinstance(plant, LearnedPlant):
        return plant.nearest_known(controls, problem.choices)
    return controls
