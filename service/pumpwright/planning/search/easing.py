"""Searches again where limits stay broken, with those that nothing can keep eased."""

from dataclasses import replace

import numpy as np

from pumpwright.planning.constraints.base import Priority
from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.problem import Easing, Problem
from pumpwright.planning.search.budget import Budget
from pumpwright.planning.search.incumbent import Incumbent
from pumpwright.planning.search.loop import SearchResult, search
from pumpwright.planning.trajectory import Trajectory

_SUPPLY_FACTOR = 5.0
_RESERVE_FACTOR = 0.1  # where it must give way. It still outweighs the cost of the water
_BELOW_FLOOR_M = 50.0  # as far as a quick run lets a level fall


def search_with_easing(incumbent: Incumbent, start: Evaluation, budget: Budget) -> SearchResult:
    """If a limit stays broken that an eased search could keep, it searches again."""
    found = search(incumbent, start, budget)
    evaluator, plant = incumbent.evaluator, incumbent.plant
    kinds = _worth_a_second_search(evaluator.problem)
    if budget.is_spent() or not _newly_broken(evaluator.problem, found.best) & kinds:
        return found
    gives_way = any(found.best.broken[: Priority.RESERVE])
    eased = eased_evaluator(evaluator, plant.own_run(evaluator.problem), gives_way)
    if not any(eased(found.best.controls, found.best.run).broken[kind] for kind in kinds):
        return found  # the plant's own controls break those limits too, and by more
    again = incumbent.restarted(eased, found.best.controls)
    again.simulate(plant.first_guess(eased.problem))
    second = search(again, again.best, budget).best
    results = [found.best, evaluator(second.controls, second.run)]
    # The daemon's next plan goes on from this one. Any other plan tries for the eased limits now.
    is_open = evaluator.problem.periodic and second.feasible and not results[-1].feasible
    if is_open and not budget.is_spent():
        again = incumbent.restarted(evaluator, second.controls)
        results.append(search(again, again.best, budget).best)

    def order(each: Evaluation) -> tuple[object, ...]:
        return eased(each.controls, each.run).rank[: max(kinds) + 1], each.order

    best = min(results, key=order)
    return replace(found, best=best, timed_out=found.timed_out or budget.is_spent())


def eased_evaluator(evaluator: Evaluator, own: Trajectory | None, gives_way: bool) -> Evaluator:
    """Levels and pressures weigh more, but need be no better than under the plant's own controls.

    Otherwise a limit that nothing can keep would hide those that a schedule can.
    Reserves weigh more too, unless they are to give way to a limit that comes before them.
    """
    problem, bounds = evaluator.problem, evaluator.problem.bounds
    level_m, pressure_m = np.full_like(bounds.floor_m, np.inf), np.array(np.inf)
    if own is not None:
        is_empty = bounds.full_or_empty(own)[0].any(axis=0)
        level_m = own.lowest_level_m.min(axis=0) - is_empty * _BELOW_FLOOR_M
        pressure_m = own.lowest_pressure_m.min(axis=0)
    factor = _SUPPLY_FACTOR
    reserve_factor = _RESERVE_FACTOR if gives_way else factor
    scale = replace(evaluator.scale, supply_factor=factor, reserve_factor=reserve_factor)
    return Evaluator(replace(problem, easing=Easing(level_m, pressure_m)), scale)


def _worth_a_second_search(problem: Problem) -> set[Priority]:
    """Levels and pressures, and all before them. With a reserve, that and all before it."""
    last = Priority.RESERVE if np.isfinite(problem.bounds.reserve_m).any() else Priority.SUPPLY
    return {priority for priority in Priority if priority <= last}


def _newly_broken(problem: Problem, best: Evaluation) -> set[Priority]:
    """What the last plan broke too is left out, since that had the second search."""
    running = problem.request.running
    last = running.previous.shortfalls if running and running.previous else ()
    known = {(each.limit, each.id) for each in last}
    return {
        each.limit.value.priority
        for each in best.violations
        if each.limit
        for column in np.flatnonzero(each.is_out.any(axis=0)).tolist()
        if (each.limit.id, each.ids[column]) not in known
    }
