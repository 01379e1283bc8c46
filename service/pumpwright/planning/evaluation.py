"""Evaluates a simulated schedule against the objective and every constraint."""

from dataclasses import dataclass

from pumpwright.planning.constraints.base import Violation, all_constraints
from pumpwright.planning.objective import CostScale, energy_and_co2_cost, total_cost
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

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

    @property
    def feasible(self) -> bool:
        return not any(violation.exceeds_tolerance for violation in self.violations)

    @property
    def merit(self) -> float:
        """The penalised objective. Lower is better."""
        return self.cost + self.penalty

    @property
    def repaired_merit(self) -> float:
        """The merit to expect once small violations are repaired."""
        return self.cost + self.repair_cost

    def beats(self, other: "Evaluation") -> bool:
        """A feasible schedule beats any infeasible one. Otherwise the merit decides."""
        return (not self.feasible, self.merit) < (not other.feasible, other.merit)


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
            worst = float(weighted.max(axis=0).sum())
            repair_cost += worst * _REPAIR_COST_SHARE if violation.limit else total
        cost = total_cost(self.problem, controls, run) + energy_and_co2_cost(self.problem, run)
        return Evaluation(controls, run, cost, violations, penalty, hard_penalty, repair_cost)
