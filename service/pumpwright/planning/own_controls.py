"""Compares a plan with what the plant's own controls would do from the same state."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pumpwright.planning.constraints.base import Limit, Priority, Violation
from pumpwright.planning.constraints.delivery import DeliveryLimits
from pumpwright.planning.constraints.station_power import PowerLimits
from pumpwright.planning.constraints.tank_levels import LevelLimits
from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.objective import total_cost
from pumpwright.planning.plan import Shortfall
from pumpwright.planning.problem import Problem
from pumpwright.planning.report import shortfalls_of
from pumpwright.planning.trajectory import MAX_PRESSURE_DEFICIT_M, Trajectory
from pumpwright_adapters.units import Flags, Floats

_CLIPPED = (LevelLimits.MIN_LEVEL, LevelLimits.MAX_LEVEL)  # as in `full_or_empty`
_ALIKE_SHARE = 0.2  # where both are far out, as in an outage, so much is only a matter of timing
_DEARER_SHARE = 0.005  # of the own controls' cost: less is within the error of valuing water


def as_followed(problem: Problem, controls: Floats) -> Floats:
    """The schedule without the runs that control would not start, for the limit on starts."""
    followed = controls.copy()
    for link, each in zip(problem.links, followed.T, strict=True):
        starts_h, is_on = list(link.past_starts_h), bool(each[0] if link.now is None else link.now)
        for step, hour in enumerate(problem.edge_hours[:-1].tolist()):
            if each[step] and not is_on:
                if sum(hour - start_h < 24 for start_h in starts_h) < link.max_starts:
                    starts_h.append(hour)
                else:
                    each[step] = 0.0
            is_on = bool(each[step])
    return problem.control_bounds.clamp(followed)


def worse_than_own(evaluator: Evaluator, plan: Evaluation, run: Trajectory) -> list[Shortfall]:
    """The plan's shortfalls of service that the own controls, in `run`, would not have as badly.

    One is left out if the own controls would do worse on a limit that matters more. The PLC must
    not be given the plant to keep one tank's reserve, where it would let another run empty.
    """
    problem, own = evaluator.problem, evaluator(np.zeros_like(plan.controls), run)
    own_worst = min(
        (rank for rank, _ in _further_out(problem, own, plan)), default=Priority.STORAGE
    )
    return [
        shortfall
        for rank, violation in _further_out(problem, plan, own)
        if rank.is_service and rank <= own_worst
        for shortfall in shortfalls_of(problem, plan.run, violation)
    ]


def _further_out(
    problem: Problem, one: Evaluation, other: Evaluation
) -> Iterator[tuple[Priority, Violation]]:
    """Where one run is further outside a limit than the other."""
    is_lowered = any(each.max_level_m is not None for each in problem.request.level_limits)
    is_real = ~(_cut_off_since(problem, one.run) & _cut_off_since(problem, other.run))
    for violation in one.violations:
        if (limit := violation.limit) is None or not _binds_own_controls(limit):
            continue
        is_out = violation.is_out.any(axis=0)
        is_clipped = is_out & _clipped_for_longer(problem, limit, one.run, other.run)
        if is_clipped.any():
            yield Priority.CONTAINMENT, replace(violation, amount=violation.amount * is_clipped)
        steps = is_real[violation.first_step :][: len(violation.amount), None]
        is_worse = (violation.is_out & steps).any(axis=0) & ~is_clipped
        is_worse &= _exceeds(violation, other, steps, limit.value.negligible)
        # A tank that is only above its limit does no harm, unless an operator wants it lower.
        if is_worse.any() and (limit is not LevelLimits.MAX_LEVEL or is_lowered):
            yield limit.value.priority, replace(violation, amount=violation.amount * is_worse)


def _cut_off_since(problem: Problem, run: Trajectory) -> Flags:
    """By step: whether an empty tank has cut consumers off by then.

    EPANET goes on meeting their demand through shut pipes, which drains other tanks for nothing.
    """
    is_empty = problem.bounds.full_or_empty(run)[0].any(axis=1)
    is_cut_off = (run.lowest_pressure_m < -MAX_PRESSURE_DEFICIT_M).any(axis=1)
    return np.logical_or.accumulate(is_empty & is_cut_off)


def _clipped_for_longer(
    problem: Problem, limit: Limit, one: Trajectory, other: Trajectory
) -> Flags:
    """The tanks that stand empty, or overflow, in more steps. One more may be only a minute."""
    if limit not in _CLIPPED:
        return np.array(False)
    ours, theirs = (
        problem.bounds.full_or_empty(run)[_CLIPPED.index(limit)].sum(axis=0) for run in (one, other)
    )
    return np.asarray(ours > theirs + (theirs > 0))


def _binds_own_controls(limit: Limit) -> bool:
    """How we may command a pump does not, nor a station's power, which they have always drawn."""
    return limit.value.subject != "link" and limit is not PowerLimits.STATION_POWER


def _exceeds(violation: Violation, other: Evaluation, steps: Flags, by: float) -> Flags:
    """By id: in these steps, at its worst or on average."""
    # Undelivered water is one sum, named after whichever node lacks most.
    is_sum = violation.limit is DeliveryLimits.UNDELIVERED
    like = (
        each.amount
        for each in other.violations
        if each.limit is violation.limit and (is_sum or each.ids == violation.ids)
    )
    ours = violation.amount * steps
    theirs = next(like, 0 * ours) * steps * (1 + _ALIKE_SHARE)
    excess = np.maximum(ours.max(axis=0) - theirs.max(axis=0), (ours - theirs).mean(axis=0))
    return np.asarray(excess > by)


def own_cost(problem: Problem, plan: Evaluation, own: Trajectory) -> float | None:
    """What the own controls would cost, were they to leave as much in store as the plan does.

    The difference is valued at their own mean cost of a m3. Starts are not priced. None if they
    supply nothing, or let a tank run empty, since they then do other work than the plan.
    """
    own_m3, plan_m3 = (
        float(
            np.diff(problem.equivalent_level_m(run.level_m[[0, -1]]), axis=0)[0] @ problem.area_m2
        )
        for run in (own, plan.run)
    )
    supplied_m3 = float(problem.storage.demand_m3.sum()) + own_m3
    if supplied_m3 <= 0 or problem.bounds.full_or_empty(own)[0].any():
        return None
    cost = total_cost(problem, np.zeros_like(plan.controls), own)
    return cost * (1 + (plan_m3 - own_m3) / supplied_m3)


def dearer_warning(problem: Problem, plan: Evaluation, own: float | None) -> Iterator[str]:
    cost, money = total_cost(problem, np.zeros_like(plan.controls), plan.run), problem.site.money
    if own is not None and cost - own > _DEARER_SHARE * abs(own):
        yield (
            f"This plan is dearer than the own controls, by {money(cost - own)}. They would cost"
            f" {money(own)}, with the difference in stored water valued"
        )
