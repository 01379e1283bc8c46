"""The main phase of the search: choose combinations, refine the speeds, repair, and repeat."""

import numpy as np

from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.grouping import Grouping, is_fixed_speed
from pumpwright.planning.search import settings
from pumpwright.planning.search.combinations import choose_combinations
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.retiming import retime
from pumpwright.planning.search.settings import Pass
from pumpwright.planning.search.speeds import refine_speeds
from pumpwright_adapters.units import HOUR_S, Flags


def search_in_rounds(context: SearchContext, best: Evaluation) -> Evaluation:
    """Each round may change every group, within a shrinking limit on the number of changes.

    The linear model is only accurate locally. So the next round linearises around the latest trial
    if that is nearly the best, and otherwise returns to the best with a tighter limit.
    """
    effort, day, score = context.effort, context.day, context.score
    cells = max_changes = context.problem.steps * len(context.grouping.groups)
    current, idle, stuck = best, 0, False
    for number in range(effort.rounds + settings.EXTRA_ROUNDS):
        if idle >= effort.patience or (
            number >= effort.rounds and (idle or context.is_repairable(best))
        ):
            break
        trial = choose_combinations(context, current, None if stuck else max_changes, restart=stuck)
        trial = _mend_rounding(context, trial)
        unchanged = ((trial.controls > 0) == (current.controls > 0)).all()
        trial = refine_speeds(context, trial, settings.ROUND_RADIUS, effort.refinements)
        if not context.is_repairable(best):
            trial = repair(context, trial, effort.repairs)

        gain = score(best) - score(trial)
        best = trial if gain > 0 else best
        small = settings.SMALL_GAIN_DAYS * day + settings.SMALL_GAIN_OF_PENALTY * best.hard_penalty
        idle = 0 if gain > small else idle + 1
        stuck = bool(idle and unchanged)
        worthwhile_gap = settings.RESTART_GAP_DAYS if stuck else settings.SMALL_GAIN_DAYS
        if idle and context.incumbent.gap < worthwhile_gap * day:
            break

        is_near = trial.repaired_merit < best.repaired_merit + settings.FOLLOW_DAYS * day
        if is_near and score(trial) < score(best) + day:
            current = trial
            max_changes = max(max_changes * 2 // 3, cells // 6, settings.MIN_CHANGES)
        else:
            current, max_changes = best, max(max_changes // 3, settings.MIN_CHANGES)
    return best


def search_by_blocks(context: SearchContext, best: Evaluation) -> Evaluation:
    """Block coordinate descent, for a large network, where the groups' effects do not add up.

    One block of weakly coupled groups changes combinations, while the others only change speeds.
    """
    effort, day, blocks = context.effort, context.day, _blocks(context.grouping)
    if context.problem.previous is not None:  # each hour's plan takes the next block
        blocks = [blocks[int(context.problem.request.edges[0].timestamp()) // HOUR_S % len(blocks)]]
    for number in range(1, effort.rounds + 1):
        current = before = best
        for block in blocks:
            cells = np.tile(block, (context.problem.steps, 1))
            trial = choose_combinations(context, current, focus=(cells, settings.LOCAL_RADIUS))
            trial = _undo_failed_groups(context, _mend_rounding(context, trial), current)
            trial = refine_speeds(context, trial, settings.BLOCK_RADIUS, effort.refinements)
            best = min(best, trial, key=context.score)
            current = trial if trial.merit < best.merit + settings.BLOCK_FOLLOW_DAYS * day else best
        best = context.incumbent.replay(repair(context, best, effort.repairs).controls)
        gain = context.score(before) - context.score(best)
        is_enough = number >= settings.BLOCK_ROUNDS and context.is_repairable(best)
        if is_enough or (gain < settings.LARGE_GAIN_DAYS * day and best.feasible):
            break
    return best


def repair(
    context: SearchContext,
    best: Evaluation,
    attempts: int,
    least_m: float = settings.SPEEDS_REPAIR_M,
) -> Evaluation:
    """Changes combinations only where limits are violated, which is quicker and more accurate.

    A level that is out by less than `least_m` is left to the speeds.
    """
    current, radius, idle = best, settings.LOCAL_RADIUS, 0
    for _ in range(attempts if context.problem.has_variable_speeds else 0):
        cells = _violated_cells(context, current, least_m)
        if not cells.any() or idle > 1:
            break
        if idle:
            current = _retime_violating_groups(context, best)
        else:
            current = choose_combinations(context, current, focus=(cells, radius))
            current = refine_speeds(context, current, radius, 1)
        progress = current.merit < best.merit - settings.REPAIR_PROGRESS * best.hard_penalty
        idle = 0 if progress else idle + 1
        best = min(best, current, key=context.score)
        radius = max(radius * settings.REPAIR_RADIUS_FACTOR, settings.FINE_RADIUS)
    return best


def _undo_failed_groups(
    context: SearchContext, trial: Evaluation, before: Evaluation
) -> Evaluation:
    """Puts back the groups that a move made break a limit, and keeps the rest of the move."""
    was_violating = _violated_cells(context, before).any(axis=0)
    for _ in range(settings.MAX_UNDOS):
        failed = np.flatnonzero(_violated_cells(context, trial).any(axis=0) & ~was_violating)
        links = [i for group in failed for bank in context.grouping.groups[group] for i in bank]
        controls = trial.controls.copy()
        controls[:, links] = before.controls[:, links]
        if (controls == trial.controls).all():
            break
        undone = context.simulate(context.problem.control_bounds.clamp(controls))
        if undone.merit >= trial.merit:
            break
        trial = undone
    return trial


def _mend_rounding(context: SearchContext, trial: Evaluation) -> Evaluation:
    """Retimes the pumps of each violated tank that no variable speed can set right."""
    problem, grouping = context.problem, context.grouping
    is_fixed = np.array([is_fixed_speed(problem, group) for group in grouping.groups])
    is_rigid = ~grouping.fills[~is_fixed].any(axis=0)
    for index in np.argsort(-grouping.depths, kind="stable"):
        if (grouping.fills[index] & is_rigid & trial.violated_tanks).any():
            trial = retime(
                context, trial, grouping.groups[index], settings.MENDING_PASS, refine=False
            )
    return trial


def _retime_violating_groups(context: SearchContext, current: Evaluation) -> Evaluation:
    """By dynamic programming, because diving cannot shift a run when the start limit is binding."""
    violating = np.flatnonzero(_violated_cells(context, current).any(axis=0))
    for group in context.random.permutation(violating)[: settings.MAX_RETIMED_GROUPS]:
        if not current.feasible:
            current = retime(context, current, context.grouping.groups[group], Pass(1.0))
    return current


def _blocks(grouping: Grouping) -> list[Flags]:
    """A greedy colouring: every group is in one block, with no group that it is coupled to."""
    blocks: list[set[int]] = []
    for group in range(len(grouping.groups)):
        coupled = {other for pair in grouping.coupled_pairs if group in pair for other in pair}
        if allowed := [block for block in blocks if not block & coupled]:
            min(allowed, key=len).add(group)
        else:
            blocks.append({group})
    return [np.isin(np.arange(len(grouping.groups)), list(block)) for block in blocks]


def _violated_cells(
    context: SearchContext, trial: Evaluation, least_m: float = settings.SPEEDS_REPAIR_M
) -> Flags:
    """By step and group: where a change of combination could repair a violation."""
    problem, grouping = context.problem, context.grouping
    names = [{problem.links[i].name for bank in group for i in bank} for group in grouping.groups]
    cells = np.zeros((problem.steps, len(names)), dtype=bool)
    for violation in trial.violations:
        violated = violation.is_out
        for column in np.flatnonzero(violated.any(axis=0)).tolist():
            assert violation.limit is not None
            limit, steps = violation.limit.value, np.ones(problem.steps, dtype=bool)
            if limit.per_step:
                steps = np.convolve(violated[:, column], np.ones(3), "same") > 0
            if limit.subject == "tank":
                is_large = violation.amount[:, column].max() > least_m
                groups = grouping.moves[:, column] & is_large
            else:
                groups = np.array(
                    [limit.subject == "network" or violation.ids[column] in each for each in names]
                )
            cells |= steps[:, None] & groups
    return cells
