"""The gap between the planner and the cheapest of all schedules, on small fixed-speed sites.

    python benchmarks/optimum.py [SITE ...]

The day is cut into a few long steps, and schedules are enumerated a step at a time. One is dropped,
with all that begin like it, once it has left a level limit or cost more than the cheapest so far.
Each whole day that is nearly feasible is replayed.
"""

import sys
from datetime import date, timedelta
from itertools import product

import numpy as np

from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale, step_costs
from pumpwright.planning.planner import make_plan
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.request import PlanRequest
from pumpwright.site.loading import load_site
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.shipped import shipped_path

STEPS = {"coelho_basic": 12, "coelho_two_loop": 12, "hillside": 6, "salvador": 6}
RULES = (
    {},
    {"max_starts_per_day": 2},
    {"min_run_minutes": 240, "min_rest_minutes": 240},
    {"min_run_minutes": 360, "min_rest_minutes": 360},
)
QUICK_ERROR = 0.05  # m or L/s: a quick run that is further outside a limit is not replayed
QUICK_COST_FACTOR = 1.01  # the same for its cost


def request_for(name, rules):
    site = load_site(shipped_path(f"sites/{name}.toml")).without_reserves()
    keys = {"min_speed": 1.0, "max_speed": 1.0, "max_starts_per_day": 24} | rules
    pumps = {name: pump.model_copy(update=keys) for name, pump in site.settings.pumps.items()}
    site = site.edited(pumps=pumps)
    start, step = site.time_zero(date(2027, 1, 4)), timedelta(days=1) / STEPS[name]
    edges = tuple(start + number * step for number in range(STEPS[name] + 1))
    return PlanRequest(site, edges, load_tariffs(site).prices(edges), {})


class Enumeration:
    def __init__(self, request):
        self.plant = EpanetPlant(request)
        self.problem = problem = Problem(request, self.plant.pressure_nodes)
        pumps = request.site.settings.pumps
        choices = [(1.0,) if pumps[link.name].always_on else (0.0, 1.0) for link in problem.links]
        self.combinations = list(product(*choices))
        self.all_on = np.ones((problem.steps, len(choices)))
        self.evaluate = Evaluator(
            problem, estimate_cost_scale(problem, self.plant.run(self.all_on))
        )
        self.cheapest = np.inf

    def extend(self, controls, step):
        """Tries every way to go on from the steps before this one."""
        bounds = self.problem.bounds
        for combination in self.combinations:
            controls[step] = combination
            run = self.plant.run(controls)
            below_m = bounds.low_m[step + 1] - run.lowest_level_m[step]
            above_m = run.highest_level_m[step] - bounds.high_m[step + 1]
            cost = step_costs(self.problem, run)[: step + 1].sum()
            if max(*below_m, *above_m) > QUICK_ERROR or cost > QUICK_COST_FACTOR * self.cheapest:
                continue
            if step + 1 < self.problem.steps:
                self.extend(controls, step + 1)
            else:
                self.verify(controls, run)

    def verify(self, controls, run):
        violations = self.evaluate(controls, run).violations
        if all(each.amount.max() <= QUICK_ERROR for each in violations):
            exact = self.evaluate(controls, self.plant.replay(controls))
            self.cheapest = min(self.cheapest, exact.cost if exact.feasible else np.inf)


def main():
    for name, rules in product(sys.argv[1:] or STEPS, RULES):
        request = request_for(name, rules)
        plan, every = make_plan(request), Enumeration(request)
        every.extend(every.all_on.copy(), 0)
        found, exists = f"{plan.cost:.2f}" if plan.feasible else "none", every.cheapest < np.inf
        gap = f"{plan.cost / every.cheapest - 1:+.2%}" if exists and plan.feasible else ""
        optimum = f"{every.cheapest:.2f}" if exists else "none"
        print(f"{name:16} planner {found:>8} optimum {optimum:>8} {gap} {rules}", flush=True)


if __name__ == "__main__":
    main()
