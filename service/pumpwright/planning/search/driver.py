"""The default method, as a list of phases. Each takes a schedule and returns a better one.

    1. group the pumps                     linear/grouping.py
    2. choose combinations, in rounds      rounds.py, combinations.py
    3. time the fixed-speed pumps          dynamic_programming.py
    4. refine the speeds, and try jumps    speeds.py
    5. replay, and repair what fails       here

A linear model proposes every move and a simulation evaluates it. So an error of the linear model
costs time, and never feasibility.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.grouping import find_grouping
from pumpwright.planning.linear.sensitivities import was_full
from pumpwright.planning.plant.interface import OutOfTimeError
from pumpwright.planning.problem import Problem
from pumpwright.planning.search import settings
from pumpwright.planning.search.combinations import choose_combinations
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.dynamic_programming import retime_fixed_speed_pumps
from pumpwright.planning.search.incumbent import Incumbent, Relaxation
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
    """Searches from `incumbent.best` until the work or the time is used up."""
    context = None
    with suppress(OutOfTimeError):
        context = group_pumps(incumbent)
        _optimise(context, incumbent.best)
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
    current = (search_by_blocks if context.problem.large else search_in_rounds)(context, current)
    current = retime_fixed_speed_pumps(context, current, effort.dp_radii[:2])
    if effort.last_refinements:
        current = refine_speeds(context, current, settings.LOCAL_RADIUS, effort.last_refinements)
        current = try_speed_jumps(context, current)
        # The replay measures the quick simulation's error, for the last and finest moves.
        current = incumbent.replay(min(current, incumbent.best, key=context.score).controls)
        current = retime_fixed_speed_pumps(context, current, effort.dp_radii[2:])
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
            trial = repair(context, trial, settings.REPAIRS_AFTER_REPLAY)
            if not trial.feasible:
                retime_fixed_speed_pumps(context, trial, effort.dp_radii[-2:])
        if incumbent.best is before and not context.has_variable_speeds:
            return


def _is_out_of_range(problem: Problem, run: Trajectory) -> bool:
    """Whether a model linearised at these levels would mislead: far out, or mostly full."""
    bounds = problem.bounds
    outside_m = np.maximum(bounds.low_m - run.level_m, run.level_m - bounds.high_m)
    far = outside_m > settings.OUT_OF_RANGE_SHARE * (bounds.roof_m - bounds.low_m.min(axis=0))
    mostly_full = 2 * was_full(problem, run).sum() > far[1:].size
    return bool(far.any() or (mostly_full and problem.previous is None))
