"""What the tanks' reserves cost, so that a person can choose to keep less."""

from dataclasses import replace

import numpy as np

from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.objective import total_cost
from pumpwright.planning.plan import ReserveCost
from pumpwright.planning.search.driver import search
from pumpwright.planning.search.incumbent import Incumbent
from pumpwright.site.site import Site
from pumpwright.site.validation.tariffs import example_tariffs


def reserve_cost(incumbent: Incumbent, plan: Evaluation) -> ReserveCost | None:
    """Searches again with no reserves. None if there are none, or if time runs out.

    In operation that is done once a day, and other plans repeat the last answer.
    """
    problem, scale = incumbent.evaluator.problem, incumbent.evaluator.scale
    request, site, running = problem.request, problem.site, problem.request.running
    if not np.isfinite(problem.bounds.reserve_m).any():
        return None
    day = request.edges[0].astimezone(site.timezone).date()
    last = running.previous.reserve_cost if running and running.previous else None
    if not request.prices_reserve or (last and last.day == day) or incumbent.out_of_time():
        return last
    # A search that follows on from a last plan would stay near it, and find too small a saving.
    running = running and replace(running, previous=None)
    bare = replace(problem, request=replace(request, site=site.without_reserves(), running=running))
    again = incumbent.restarted(Evaluator(bare, scale), plan.controls)
    found = search(again).best
    if again.out_of_time():
        return last
    cost, bare_cost = (total_cost(problem, each.controls, each.run) for each in (plan, found))
    bounds, lowest_m = problem.bounds, found.run.lowest_level_m.min(axis=0)
    spent = (bounds.reserve_m.min(axis=0) - lowest_m) / (bounds.roof_m - bounds.floor_m)
    tank = int(spent.argmax())
    return ReserveCost(
        day, max(cost - bare_cost, 0.0), list(site.tanks)[tank], float(lowest_m[tank])
    )


def reserve_cost_text(site: Site, cost: ReserveCost) -> str:
    prices = " at the example prices" if example_tariffs(site) else ""
    if not round(cost.saving, 2):
        return f"A lower reserve would save nothing{prices}"
    return (
        f"With no reserve (ride_through_hours = 0), a plan would save about"
        f" {site.money(cost.saving)}{prices}. {cost.tank} would then fall to {cost.level_m:.2f} m"
    )
