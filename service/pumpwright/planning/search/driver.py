"""The default method, as a list of phases. Each takes a schedule and returns a better one.

    1. group the pumps                     linear/grouping.py
    2. choose combinations, in rounds      rounds.py, combinations.py
    3. time the fixed-speed pumps          retiming.py, dynamic_programming.py, local_search.py
    4. refine the speeds, and try jumps    speeds.py
    5. replay, and repair what fails       here
    6. if limits stay broken, ease the least important, and search again

A linear model proposes every move and a simulation evaluates it. So an error of the linear model
costs time, and never feasibility.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning.constraints.base import Priority
from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.linear.grouping import find_grouping
from pumpwright.planning.linear.sensitivities import was_full
from pumpwright.planning.plant.interface import OutOfTimeError
from pumpwright.planning.problem import Easing, Problem
from pumpwright.planning.search import settings
from pumpwright.planning.search.combinations import choose_combinations
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.incumbent import Incumbent, Relaxation
from pumpwright.planning.search.retiming import retime_fixed_speed_pumps, search_by_retiming
from pumpwright.planning.search.rounds import repair, search_by_blocks, search_in_rounds
from pumpwright.planning.search.settings import effort_for
from pumpwright.planning.search.speeds import refine_speeds, try_speed_jumps
from pumpwright.planning.trajectory import Trajectory


@dataclass(frozen=True)
class SearchResult:
    best: Evaluation  # as replayed
    relaxation: Relaxation | None
    relaxed_cost: float | None


def search(incumbent: Incumbent) -> SearchResult:
    """Searches from `incumbent.best` until the work or the time is used up.

    If a limit stays broken that an eased search could keep, it searches again.
    """
    incumbent.second_search_s = _share_of_time_s(incumbent, settings.SECOND_SEARCH_TIME_SHARE)
    found = _search_once(incumbent)
    incumbent.second_search_s = 0.0
    evaluator, plant = incumbent.evaluator, incumbent.plant
    kinds = _worth_a_second_search(evaluator.problem)
    if incumbent.out_of_time() or not _newly_broken(evaluator.problem, found.best) & kinds:
        return found
    gives_way = any(found.best.broken[: Priority.RESERVE])
    eased = eased_evaluator(evaluator, plant.own_run(evaluator.problem), gives_way)
    if not any(eased(found.best.controls, found.best.run).broken[kind] for kind in kinds):
        return found  # the plant's own controls break those limits too, and by more
    again = incumbent.restarted(eased, found.best.controls)
    again.simulate(plant.first_guess(eased.problem))
    second = _search_once(again).best
    results = [found.best, evaluator(second.controls, second.run)]
    # The daemon's next plan goes on from this one. Any other plan tries for the eased limits now.
    is_open = evaluator.problem.periodic and second.feasible and not results[-1].feasible
    if is_open and not incumbent.out_of_time():
        results.append(_search_once(incumbent.restarted(evaluator, second.controls)).best)

    def rank(each: Evaluation) -> tuple[object, ...]:
        harm = eased(each.controls, each.run).rank[: max(kinds) + 1]
        return harm, each.rank, each.merit

    return replace(found, best=min(results, key=rank))


def eased_evaluator(evaluator: Evaluator, own: Trajectory | None, gives_way: bool) -> Evaluator:
    """Levels and pressures weigh more, but need be no better than under the plant's own controls.

    Otherwise a limit that nothing can keep would hide those that a schedule can.
    Reserves weigh more too, unless they are to give way to a limit that comes before them.
    """
    problem, bounds = evaluator.problem, evaluator.problem.bounds
    level_m, pressure_m = np.full_like(bounds.floor_m, np.inf), np.array(np.inf)
    if own is not None:
        is_empty = bounds.full_or_empty(own)[0].any(axis=0)
        level_m = own.lowest_level_m.min(axis=0) - is_empty * settings.EASED_BELOW_FLOOR_M
        pressure_m = own.lowest_pressure_m.min(axis=0)
    factor = settings.EASED_SUPPLY_FACTOR
    reserve_factor = settings.EASED_RESERVE_FACTOR if gives_way else factor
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


def _share_of_time_s(incumbent: Incumbent, share: float) -> float:
    left_s = incumbent.left_s()
    return share * left_s if 0 < left_s < np.inf else 0.0


def _search_once(incumbent: Incumbent) -> SearchResult:
    context = None
    incumbent.reserve_s = _share_of_time_s(incumbent, settings.VERIFY_TIME_SHARE)
    with suppress(OutOfTimeError):
        context = group_pumps(incumbent)
        _optimise(context, incumbent.best)
    incumbent.reserve_s = 0.0
    _verify(incumbent, context)
    best = incumbent.best_verified(1 if incumbent.out_of_time() else settings.MAX_REPLAYS)
    return SearchResult(best, incumbent.relaxation, incumbent.relaxed_cost)


def group_pumps(incumbent: Incumbent) -> SearchContext:
    problem, scale, first = incumbent.evaluator.problem, incumbent.evaluator.scale, incumbent.best
    grouping = find_grouping(
        problem, incumbent.plant, first.run, first.controls, incumbent.out_of_time
    )
    effort, random = effort_for(problem), np.random.default_rng(0)
    return SearchContext(problem, scale.day, incumbent, grouping, effort, random)


def _optimise(context: SearchContext, current: Evaluation) -> None:
    effort, incumbent = context.effort, context.incumbent
    if _is_out_of_range(context.problem, current.run):
        current = choose_combinations(context, current, flat=True)
        current = refine_speeds(context, current, settings.FLAT_START_RADIUS, effort.refinements)
    if not context.problem.has_variable_speeds:
        if incumbent.relaxation is None:
            chosen = choose_combinations(context, current)
            # A dive has the shape of a cheap schedule, and retiming mends its violations.
            is_warm = context.problem.previous is not None
            current = min(current, chosen, key=context.score) if is_warm else chosen
        search_by_retiming(context, current)
        return
    current = (search_by_blocks if context.problem.large else search_in_rounds)(context, current)
    current = retime_fixed_speed_pumps(context, current, effort.passes[:2])
    if effort.last_refinements:
        current = refine_speeds(context, current, settings.LOCAL_RADIUS, effort.last_refinements)
        current = try_speed_jumps(context, current)
        # The replay measures the quick simulation's error, for the last and finest moves.
        current = incumbent.replay(min(current, incumbent.best, key=context.score).controls)
        current = retime_fixed_speed_pumps(context, current, effort.passes[2:])
        refine_speeds(context, current, settings.FINE_RADIUS, settings.FINE_REFINEMENTS)


def _verify(incumbent: Incumbent, context: SearchContext | None) -> None:
    """Replays the incumbent. A small violation is repaired, with twice the margin each time."""
    for replays in range(1, settings.MAX_REPLAYS + 1):
        if incumbent.best is not incumbent.verified:
            incumbent.replay(incumbent.best.controls)
        before = incumbent.best
        if context is None or before.feasible or replays == settings.MAX_REPLAYS:
            return
        if before.hard_penalty > context.day:
            return
        effort = replace(context.effort, margin_m=2 * context.effort.margin_m)
        context = replace(context, effort=effort)
        with suppress(OutOfTimeError):
            trial = refine_speeds(
                context, before, settings.FINE_RADIUS, settings.REFINEMENTS_AFTER_REPLAY
            )
            trial = repair(context, trial, settings.REPAIRS_AFTER_REPLAY, least_m=0.0)
            if not trial.feasible:
                retime_fixed_speed_pumps(context, trial, effort.passes[-2:])
        if incumbent.best is before and not context.problem.has_variable_speeds:
            return


def _is_out_of_range(problem: Problem, run: Trajectory) -> bool:
    """Whether a model linearised at these levels would mislead: far out, or mostly full."""
    bounds = problem.bounds
    outside_m = np.maximum(bounds.low_m - run.level_m, run.level_m - bounds.high_m)
    far = outside_m > settings.OUT_OF_RANGE_SHARE * (bounds.roof_m - bounds.low_m.min(axis=0))
    mostly_full = 2 * was_full(problem, run).sum() > far[1:].size
    return bool(far.any() or (mostly_full and problem.previous is None))
