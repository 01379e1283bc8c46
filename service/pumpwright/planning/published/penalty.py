"""The objective as a sum of squares, with an exterior penalty.

    F = r[0]^2 + weight^2 * sum(max(r[1:], 0)^2)

The first residual is the root of the cost. The others say how far each limit is broken, at the
judge's price. The limits that usually bind are negative while they hold, so that a finite
difference sees them coming. All is in shares of a day's cost.
"""

import numpy as np

from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright_adapters.units import Floats

WEIGHTS = (1.0, 3.0, 10.0, 30.0)
"""In turn. Under the first a level may settle some centimetres out; under the last, not 0.1 mm."""

_COST_OFFSET = 10.0  # keeps the root real under negative prices


def residuals(evaluator: Evaluator, evaluation: Evaluation) -> Floats:
    """Always as many, and in the same order, for one problem."""
    cost, others = evaluation.cost, np.zeros(evaluator.problem.steps)
    covered = {limit for each in evaluator.constraints for limit in each.HAS_RESIDUALS}
    for violation in evaluation.violations:
        penalty = (violation.amount * np.asarray(violation.weight)).sum(axis=1)
        if violation.limit is None:
            cost += float(penalty.sum())
        elif violation.limit not in covered:
            others[violation.first_step : violation.first_step + len(penalty)] += penalty
    schedule = evaluation.controls, evaluation.run
    limits = [part for each in evaluator.constraints for part in each.residuals(*schedule)]
    root = np.sqrt(max(cost / evaluator.scale.day + _COST_OFFSET, 0.0))
    return np.append(root, np.concatenate((*limits, others), axis=None) / evaluator.scale.day)


def apply_weight(values: Floats, weight: float) -> Floats:
    """Residuals, or the rows of their Jacobian, with the penalty's weight on all but the cost."""
    scaled = values * weight
    scaled[0] = values[0]
    return scaled


def squares(weighted_residuals: Floats) -> Floats:
    """F, for each column if there are several."""
    return np.asarray(np.square(np.maximum(weighted_residuals, 0)).sum(axis=0))
