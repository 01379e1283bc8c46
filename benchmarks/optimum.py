"""The gap between the planner and the cheapest of all schedules, on small fixed-speed sites.

Each site has one pump and twelve steps of two hours, so all 4,096 schedules can be simulated.
Those that are nearly feasible are then replayed, the cheapest first, until one keeps every limit.
"""

from datetime import date
from itertools import product

import numpy as np

from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale
from pumpwright.planning.planner import make_plan
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.request import PlanRequest, day_edges
from pumpwright.site.loading import load_site
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.shipped import shipped_path

SITES = ("coelho_basic", "coelho_two_loop")
RULES = ({}, {"max_starts_per_day": 2}, {"min_run_minutes": 240, "min_rest_minutes": 240})
QUICK_ERROR = 0.05  # m or L/s: a quick run that is further outside a limit is not replayed


def request_for(name, rules):
    site = load_site(shipped_path(f"sites/{name}.toml"))
    keys = {"min_speed": 1.0, "max_speed": 1.0, "max_starts_per_day": None} | rules
    pumps = {name: pump.model_copy(update=keys) for name, pump in site.settings.pumps.items()}
    site = site.edited(pumps=pumps, planning={"step_minutes": 120})
    edges = day_edges(site, site.time_zero(date(2027, 1, 4)))
    return PlanRequest(site, edges, load_tariffs(site).prices(edges), {})


def cheapest(request):
    """None if no schedule is feasible."""
    plant = EpanetPlant(request)
    problem = Problem(request, plant.pressure_nodes)
    schedules = [np.array(each)[:, None] for each in product((0.0, 1.0), repeat=problem.steps)]
    evaluate = Evaluator(problem, estimate_cost_scale(problem, plant.run(schedules[-1])))
    quick = (evaluate(each, plant.run(each)) for each in schedules)
    near = [t for t in quick if all(v.amount.max() <= QUICK_ERROR for v in t.violations)]
    best = None
    for trial in sorted(near, key=lambda each: each.cost):
        if best and trial.cost > 1.01 * best:
            break
        if (exact := evaluate(trial.controls, plant.replay(trial.controls))).feasible:
            best = min(exact.cost, best or np.inf)
    return best


def main():
    for name, rules in product(SITES, RULES):
        request = request_for(name, rules)
        plan, best = make_plan(request), cheapest(request)
        found = f"{plan.cost:.2f}" if plan.feasible else "none"
        gap = f"{plan.cost / best - 1:+.2%}" if best and plan.feasible else ""
        optimum = f"{best:.2f}" if best else "none"
        print(f"{name:16} planner {found:>7} optimum {optimum:>7} {gap} {rules}")


if __name__ == "__main__":
    main()
