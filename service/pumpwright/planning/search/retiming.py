"""Times the starts and stops of a few groups at a time by dynamic programming, in passes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from math import prod

import numpy as np

from pumpwright.planning.constraints.base import Violation
from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.grouping import Group, counts_of, is_fixed_speed
from pumpwright.planning.plant.interface import OutOfTimeError
from pumpwright.planning.search import settings
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.dynamic_programming import DynamicProgram
from pumpwright.planning.search.local_search import move_switches
from pumpwright.planning.search.pump_assignment import assign_pumps
from pumpwright.planning.search.settings import Pass
from pumpwright.planning.search.speeds import refine_speeds
from pumpwright.planning.search.transitions import measure_transitions
from pumpwright_adapters.units import Floats


def search_by_retiming(context: SearchContext, current: Evaluation) -> None:
    """The main phase where no speed can vary.

    Each cycle starts with wide moves and light penalties, and ends with narrow moves and heavy
    ones. So it can cross infeasible schedules on its way to a cheaper feasible one. Each later
    cycle may start from the best, retimed at noisy prices, which takes it out of its local optimum.
    """
    incumbent, effort = context.incumbent, context.effort
    for cycle in range(effort.cycles):
        before = incumbent.verified
        if before and cycle and effort.perturbs:
            current = retime_fixed_speed_pumps(context, before, [settings.PERTURBING_PASS], cycle)
        current = _run_cycle(context, current, effort.passes, cycle)
        assert incumbent.verified is not None
        gain = np.inf if before is None else before.merit - incumbent.verified.merit
        is_idle = gain < settings.SMALL_GAIN_DAYS * context.day
        is_enough = cycle + 1 >= effort.enough_cycles and incumbent.verified.feasible
        if is_enough or (is_idle and not effort.perturbs):
            break
    if incumbent.verified and not incumbent.verified.feasible:
        moved = move_switches(context, min(current, incumbent.verified, key=context.score))
        if moved.feasible:
            incumbent.replay(moved.controls)
    heavy = [each for each in effort.passes if each.penalty_share >= 1]
    for cycle in range(effort.cycles, effort.cycles + settings.EXTRA_CYCLES):
        assert incumbent.verified is not None
        if not incumbent.verified.feasible:  # mending it may take a wide move
            _run_cycle(
                context, incumbent.verified, [replace(heavy[0], radius=1.0), *heavy[1:]], cycle
            )
    assert incumbent.verified is not None
    incumbent.best = incumbent.verified


def _run_cycle(
    context: SearchContext, current: Evaluation, passes: Sequence[Pass], cycle: int
) -> Evaluation:
    """Replays keep the quick simulation's error known, where the last centimetre counts."""
    incumbent = context.incumbent
    for number, each in enumerate(passes):
        start = current
        current = retime_fixed_speed_pumps(context, current, [each], cycle * 100 + number)
        if current is not start and (each.penalty_share >= 1 or not number):
            current = incumbent.replay(current.controls)
    if incumbent.best is not incumbent.verified:
        incumbent.replay(incumbent.best.controls)
    return current


def retime_fixed_speed_pumps(
    context: SearchContext, current: Evaluation, passes: Sequence[Pass], first_seed: int = 0
) -> Evaluation:
    """Each pass times other groups together."""
    for seed, each in enumerate(passes, first_seed):
        for banks in _fixed_speed_sets(context, seed, each.combinations):
            current = retime(context, current, banks, each)
    return current


def retime(
    context: SearchContext, current: Evaluation, banks: Group, how: Pass, *, refine: bool = True
) -> Evaluation:
    """Times the starts and stops of these banks, and simulates the most promising schedules."""
    problem, incumbent, effort = context.problem, context.incumbent, context.effort
    if (relaxation := incumbent.relaxation) is None:
        return current
    table = measure_transitions(context, current, banks, how.penalty_share)
    if how.noise:
        factors = context.random.normal(1, how.noise, (problem.steps, 1))
        table = replace(table, cost=table.cost * factors)
    water_value = relaxation.model.water_value(relaxation.solution)
    chosen = [not set(group).isdisjoint(banks) for group in context.grouping.groups]
    is_filled = context.grouping.fills[chosen].any(axis=0)
    shares = np.where(is_filled, how.penalty_share, how.others_share or how.penalty_share)
    program = DynamicProgram(incumbent.evaluator, table, water_value, how.radius, shares)

    def score(trial: Evaluation) -> float:
        return trial.cost + sum(
            float((each.amount * each.weight * _share(each, how, shares)).sum())
            for each in trial.violations
        )

    width = min(effort.dp_width, settings.DP_WIDTH_PER_TANK * max(len(table.tanks), 1) * len(banks))
    trials: list[Evaluation] = []
    for combinations in islice(program.solve(width, incumbent.out_of_time), effort.dp_trials):
        if incumbent.out_of_time():
            raise OutOfTimeError
        controls = table.controls[np.arange(problem.steps), combinations]
        controls = assign_pumps(problem, banks, controls, current.controls)
        is_same = (controls == current.controls).all()
        trials.append(current if is_same else incumbent.simulate(controls))
        if len(trials) - np.argmin(list(map(score, trials))) > how.patience:
            break
    if not (refine and problem.has_variable_speeds):
        return min(trials if how.noise and trials else [current, *trials], key=score)
    trial = min(trials, key=score, default=current)
    trial = refine_speeds(context, trial, settings.LOCAL_RADIUS, effort.refinements)
    return min(current, trial, key=context.score)


def _share(violation: Violation, how: Pass, shares: Floats) -> Floats | float:
    is_level = violation.limit is not None and violation.limit.value.subject == "tank"
    return shares if is_level else how.penalty_share


def _fixed_speed_sets(context: SearchContext, seed: int, max_size: int) -> Iterator[Group]:
    """The groups that have no speed to vary, in random sets of limited size.

    A set grows by groups that affect its tanks. Timing others with it would gain nothing.
    Boosters come before the pumps that supply them, which can then make up for what they draw.
    """
    problem, links, groups = context.problem, context.problem.links, context.grouping.groups
    reach = context.grouping.reach(problem)
    left = [
        index
        for index in np.random.default_rng(seed).permutation(len(groups)).tolist()
        if is_fixed_speed(problem, groups[index])
    ]
    sets = []
    while left:
        chosen = [left.pop(0)]
        for index in list(left):
            size = prod(len(counts_of(problem, b)) for g in (*chosen, index) for b in groups[g])
            shared = np.minimum(reach[chosen].max(axis=0), reach[index]).max(initial=0)
            if size <= max_size and shared >= settings.DP_SHARED_REACH:
                chosen.append(left.pop(left.index(index)))
        sets.append(chosen)
    for chosen in sorted(sets, key=lambda each: -context.grouping.depths[each].min()):
        banks = tuple(bank for index in chosen for bank in groups[index])
        if not problem.has_variable_speeds or any(links[b[0]].kind == "pump" for b in banks):
            yield banks
