"""Improves the speeds and settings of a schedule, with its combinations fixed."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.candidates import perturb_speeds
from pumpwright.planning.search import settings
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.incumbent import Relaxation
from pumpwright.planning.search.pump_assignment import schedule_of
from pumpwright_adapters.units import Floats


def refine_speeds(
    context: SearchContext, current: Evaluation, radius: float, iterations: int
) -> Evaluation:
    """Successive linear programming in a trust region."""
    for _ in range(iterations if context.problem.has_variable_speeds else 0):
        candidates = perturb_speeds(context.problem, context.grouping, current.controls, radius)
        model, valves = context.linearise(current.run, candidates, context.effort.margin_m)
        if (found := valves.solve(context.incumbent.left_s())) is None:
            break
        if (
            current.feasible
            and current.merit - found.objective < settings.NO_GAIN_DAYS * context.day
        ):
            break
        trial = context.simulate(schedule_of(model, found))
        if trial.merit < current.merit or trial.repaired_merit < current.repaired_merit:
            radius *= _radius_factor(current, trial, found.objective, context)
            current = trial
        else:
            radius *= settings.RADIUS_AFTER_FAILURE
    return current


def try_speed_jumps(context: SearchContext, best: Evaluation) -> Evaluation:
    """Tries single steps at a far higher speed, while the relaxation promises a large gain.

    Where cost is not convex in speed, alternating two speeds beats any speed between them.
    """
    relaxation, gap = context.incumbent.relaxation, context.incumbent.gap
    if relaxation is None or not context.effort.repairable_days * context.day < gap < np.inf:
        return best
    for _ in range(context.effort.jumps):
        to_beat = context.score(best) - settings.NO_GAIN_DAYS * context.day
        for controls in islice(_jumps(relaxation, best.controls), settings.JUMPS_TRIED):
            trial = context.simulate(controls)
            trial = refine_speeds(context, trial, settings.ROUND_RADIUS, settings.JUMP_REFINEMENTS)
            trial = refine_speeds(context, trial, settings.FINE_RADIUS, settings.FINE_REFINEMENTS)
            if context.score(trial) < to_beat:
                best = trial
                break
        else:
            break
    return best


def _radius_factor(
    before: Evaluation, after: Evaluation, predicted: float, context: SearchContext
) -> float:
    """The trust region grows while it alone keeps a limit from being met."""
    day = context.day
    still_infeasible = predicted - after.cost > context.effort.repairable_days * day
    accurate = before.merit - after.merit > settings.GROW_RADIUS_RATIO * (before.merit - predicted)
    if still_infeasible and accurate:
        return settings.RADIUS_WHILE_INFEASIBLE
    gain = before.repaired_merit - after.repaired_merit
    predicted_gain = before.repaired_merit - predicted
    enough = max(settings.LARGE_GAIN_DAYS * day, settings.KEEP_RADIUS_RATIO * predicted_gain)
    return 1.0 if predicted_gain > 0 and gain > enough else settings.RADIUS_AFTER_SMALL_GAIN


def _jumps(relaxation: Relaxation, controls: Floats) -> Iterator[Floats]:
    """The schedule with one step at a far higher speed that the relaxation blended in."""
    model, tabulated = relaxation.model, relaxation.model.candidates.controls
    aimed = np.where(tabulated != tabulated[:, :1], tabulated, controls[:, None])
    same_combination = ((aimed > 0) == (controls > 0)[:, None]).all(axis=2)
    far = ((aimed - controls[:, None]) / model.problem.control_ranges).max(
        axis=2
    ) > settings.JUMP_SHARE
    share = relaxation.solution.values[model.share] * (same_combination & far)
    for step in np.argsort(-share.max(axis=1), kind="stable"):
        if share[step].max() > settings.INTEGER_TOLERANCE:
            jumped = controls.copy()
            jumped[step] = aimed[step, share[step].argmax()]
            yield jumped
