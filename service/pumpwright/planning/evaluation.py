"""Evaluates a simulated schedule against the objective and every constraint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumpwright.planning.constraints.base import Priority, Violation, all_constraints
from pumpwright.planning.constraints.tank_levels import LevelLimits
from pumpwright.planning.objective import CostScale, energy_and_co2_cost, total_cost
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Flags, Floats

_REPAIR_COST_SHARE = 1 / 20  # of a limit's worst penalty: about what a small repair really costs


@dataclass(frozen=True)
class Evaluation:
    controls: Floats
    run: Trajectory
    cost: float  # with the prices on energy and CO2
    violations: tuple[Violation, ...]
    penalty: float
    hard_penalty: float  # the part that is for violations beyond their tolerance
    repair_cost: float  # an estimate, in place of `penalty`, which holds for small violations
    broken: tuple[int, ...]  # by `Priority`: how many tanks, nodes or links are outside a limit
    rank: tuple[int, ...]  # the same, less those that began outside it

    @property
    def feasible(self) -> bool:
        return not any(self.broken)

    @cached_property
    def is_unsafe(self) -> bool:
        """Whether it breaks a reserve, a level, a pressure, or a limit that comes before those."""
        return any(self.broken[each] for each in Priority if each.is_service)

    @property
    def violated_tanks(self) -> Flags:
        violated = np.zeros(self.run.level_m.shape[1], dtype=bool)
        for each in self.violations:
            if each.limit and each.limit.value.subject == "tank":
                violated |= each.is_out.any(axis=0)
        return violated

    @property
    def merit(self) -> float:
        """The penalised objective. Lower is better."""
        return self.cost + self.penalty

    @property
    def repaired_merit(self) -> float:
        """The merit to expect once small violations are repaired."""
        return self.cost + self.repair_cost

    def beats(self, other: "Evaluation") -> bool:
        """Fewer broken limits of a higher priority win. Between equals, the merit decides."""
        return (self.rank, self.merit) < (other.rank, other.merit)


class Evaluator:
    def __init__(self, problem: Problem, scale: CostScale) -> None:
        self.problem, self.scale = problem, scale
        self.constraints = [kind(problem, scale) for kind in all_constraints()]

    def __call__(self, controls: Floats, run: Trajectory) -> Evaluation:
        checks = (
            each for constraint in self.constraints for each in constraint.check(controls, run)
        )
        violations = tuple(each for each in checks if each.amount.any())
        penalty = hard_penalty = repair_cost = 0.0
        for violation in violations:
            weighted = violation.amount * violation.weight
            penalty += (total := float(weighted.sum()))
            hard_penalty += total if violation.exceeds_tolerance else 0.0
            is_repairable = np.logical_not(violation.began_out) & (violation.limit is not None)
            repaired = weighted.max(axis=0) * _REPAIR_COST_SHARE
            repair_cost += float(np.where(is_repairable, repaired, weighted.sum(axis=0)).sum())
        cost = total_cost(self.problem, controls, run) + energy_and_co2_cost(self.problem, run)
        broken, rank = self._count_broken(violations, run)
        return Evaluation(
            controls, run, cost, violations, penalty, hard_penalty, repair_cost, broken, rank
        )

    def _count_broken(
        self, violations: tuple[Violation, ...], run: Trajectory
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        counts, unavoidable = [0] * len(Priority), [0] * len(Priority)
        clipped = dict(
            zip(
                (LevelLimits.MIN_LEVEL, LevelLimits.MAX_LEVEL),
                self.problem.bounds.full_or_empty(run),
                strict=True,
            )
        )
        for violation in violations:
            if (limit := violation.limit) is not None:
                is_out = violation.is_out
                counts[limit.value.priority] += int(is_out.any(axis=0).sum())
                unavoidable[limit.value.priority] += int(
                    (is_out & violation.began_out).any(axis=0).sum()
                )
                if isinstance(limit, LevelLimits) and limit in clipped:
                    counts[Priority.CONTAINMENT] += int((is_out & clipped[limit]).any(axis=0).sum())
        return tuple(counts), tuple(a - b for a, b in zip(counts, unavoidable, strict=True))
