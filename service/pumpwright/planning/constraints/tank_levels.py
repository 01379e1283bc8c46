"""Tank levels stay within their limits, and end no lower than they should.

    low[t] <= level[t] <= high[t]        at every instant
    level[T] >= end

A tank that starts outside a limit is not in violation while it returns and goes no further out.
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.objective import CostScale
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Flags, Floats

LEVEL_TOLERANCE_M = 0.001
_NEAR_LIMIT_M = 0.011  # a tank that starts this near its limit need not return
_RESIDUAL_MARGIN_M = 0.0005  # an exterior penalty approaches a limit from the wrong side


class LevelLimits(Limit):
    MIN_LEVEL = LimitInfo(
        "m",
        "Tank {id} is {amount} below its minimum at {time}",
        (0.1, "The minimum level of {id}: 10 cm lower"),
        severity="warning",
        subject="tank",
        priority=Priority.SUPPLY,
    )
    MAX_LEVEL = LimitInfo(
        "m",
        "Tank {id} is {amount} above its maximum at {time}",
        (0.1, "The maximum level of {id}: 10 cm higher"),
        severity="warning",
        subject="tank",
        priority=Priority.SUPPLY,
    )
    END_LEVEL = LimitInfo(
        "m", "Tank {id} ends {amount} too low at {time}", subject="tank", priority=Priority.STORAGE
    )


def low_level_weight(scale: CostScale) -> Floats:
    return scale.level_per_m * 4 * scale.supply_factor


def high_level_weight(scale: CostScale) -> Floats:
    return scale.level_per_m * 2 * scale.supply_factor


def end_level_weight(problem: Problem, scale: CostScale) -> Floats:
    """An end level that is only a preference weighs twice the cost of the missing water."""
    return np.where(problem.bounds.end_is_hard, scale.level_per_m * 3, scale.stored_per_m * 2)


class TankLevels(Constraint):
    ORDER = 90
    HAS_RESIDUALS = tuple(LevelLimits)

    def add_rows(self, model: LinearModel) -> None:
        """Where the level peaks or dips within a step, both edges keep that much further in."""
        problem, bounds, margin_m = self.problem, self.problem.bounds, model.margin_m
        for limit, sign, limit_m, extreme_m, weight in self._sides(model.run):
            level_m = sign * model.run.level_m
            overshoot_m = np.maximum(np.minimum(level_m[:-1], level_m[1:]) - sign * extreme_m, 0)
            overshoot_m[:-1] = np.maximum(overshoot_m[:-1], overshoot_m[1:])
            aim_m = problem.equivalent_level_m(limit_m[1:] + sign * (overshoot_m + margin_m))
            needed_m = sign * (aim_m - model.level_m[1:])
            if limit is LevelLimits.MAX_LEVEL:
                may_fill = bounds.has_altitude_valve & (limit_m[1:] >= bounds.roof_m)
                needed_m = np.where(may_fill, -np.inf, needed_m)
            terms = [(model.rise[1:, :, None], sign)]
            model.add_limit(limit.id, list(problem.site.tanks), terms, needed_m, weight)
        highest_m = np.maximum(bounds.high_m[-1] - margin_m, bounds.end_m)
        aim_m = problem.equivalent_level_m(np.minimum(bounds.end_m + margin_m, highest_m))
        terms, weight = [(model.rise[-1, :, None], 1)], end_level_weight(problem, self.scale)
        model.program.add_soft_constraint("end_level", terms, aim_m - model.level_m[-1], weight)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        tanks, bounds = list(self.problem.site.tanks), self.problem.bounds
        for limit, sign, limit_m, extreme_m, weight in self._sides(run):
            outside_m = sign * (limit_m - run.level_m)
            still_out = np.logical_and.accumulate(outside_m > 0)
            returning = still_out[:-1] & (~still_out[-1] | (outside_m[0] <= _NEAR_LIMIT_M))
            amount_m = np.maximum(_distance_m(sign, limit_m, run.level_m, extreme_m), 0)
            tolerance_m = LEVEL_TOLERANCE_M + returning * outside_m[0]
            yield Violation(limit, tanks, amount_m, weight, tolerance_m)
        short_m, hard = np.maximum(bounds.end_m - run.level_m[-1:], 0), bounds.end_is_hard
        weight, last = end_level_weight(self.problem, self.scale), self.problem.steps - 1
        yield Violation(
            LevelLimits.END_LEVEL, tanks, short_m * hard, weight, LEVEL_TOLERANCE_M, last
        )
        yield Violation(None, tanks, short_m * ~hard, weight)

    def residuals(self, controls: Floats, run: Trajectory) -> Iterator[Floats]:
        bounds = self.problem.bounds
        for _, sign, limit_m, extreme_m, weight in self._sides(run):
            margin_m = _RESIDUAL_MARGIN_M * ((sign > 0) | ~bounds.has_altitude_valve)
            yield (_distance_m(sign, limit_m, run.level_m, extreme_m) + margin_m) * weight
        short_m = bounds.end_m - run.level_m[-1] + _RESIDUAL_MARGIN_M
        yield short_m * end_level_weight(self.problem, self.scale) * bounds.end_is_hard

    def _sides(self, run: Trajectory) -> Iterator[tuple[Limit, int, Floats, Floats, Floats]]:
        """The sign turns an upper limit into a lower one."""
        bounds, scale = self.problem.bounds, self.scale
        yield LevelLimits.MIN_LEVEL, 1, bounds.low_m, run.lowest_level_m, low_level_weight(scale)
        yield (
            LevelLimits.MAX_LEVEL,
            -1,
            bounds.high_m,
            run.highest_level_m,
            high_level_weight(scale),
        )


def clipped_level(
    problem: Problem, run: Trajectory, limit: Limit, tank: int, violated: Flags
) -> tuple[int, str] | None:
    """The first step in which a tank is empty or overflows, and a sentence for that.

    EPANET holds such a tank at its floor or roof, so the size of the violation means nothing.
    """
    empty, overflowing = problem.bounds.full_or_empty(run)
    if limit is LevelLimits.MIN_LEVEL and (steps := empty[:, tank] & violated).any():
        return int(steps.argmax()), "Tank {id} runs empty in the step to {time}"
    if limit is LevelLimits.MAX_LEVEL and (steps := overflowing[:, tank] & violated).any():
        return int(steps.argmax()), "Tank {id} overflows in the step to {time}"
    return None


def _distance_m(sign: int, limit_m: Floats, level_m: Floats, extreme_m: Floats) -> Floats:
    """By step: how far outside the limit, at the step's end or within the step."""
    within_m = np.minimum(sign * limit_m[:-1], sign * limit_m[1:]) - sign * extreme_m
    return np.asarray(np.maximum(sign * (limit_m - level_m)[1:], within_m))
