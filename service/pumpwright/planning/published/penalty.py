"""The objective as a sum of squares, with an exterior penalty.

    F = r[0]^2 + weight^2 * sum(max(r[1:], 0)^2)

The first residual is the root of the cost. The others say how far each limit is broken, at the
judge's price. The limits that usually bind are negative while they hold, so that a finite
difference sees them coming. All is in shares of a day's cost.
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.judge import Judge, Verdict
from pumpwright_adapters.epanet.network import Floats

WEIGHTS = (1.0, 3.0, 10.0, 30.0)
"""In turn. Under the first a level may settle some centimetres out; under the last, not 0.1 mm."""

# An exterior penalty nears a limit from the wrong side, so the limits are drawn in.
_MARGIN_M, _MARGIN_PRESSURE_M, _MARGIN_SHARE = 0.0005, 0.005, 0.002
_COST_OFFSET = 10.0  # keeps the root real under negative prices
_DEEPEST_M = 50.0  # a node that is cut off shows a pressure of minus millions
_SIGNED = frozenset({"min_level", "max_level", "end_level", "pressure", "min_flow", "ramp"})


def residuals(judge: Judge, verdict: Verdict) -> Floats:
    """Always as many, and in the same order, for one problem."""
    cost, others = verdict.cost, np.zeros(judge.problem.steps)
    for miss in verdict.misses:
        if miss.limit not in _SIGNED:
            priced = (miss.amount * np.asarray(miss.price)).sum(axis=1)
            if np.all(np.isinf(miss.noise)):  # a mere aim
                cost += float(priced.sum())
            else:
                others[miss.first_step : miss.first_step + len(priced)] += priced
    limits = (*_levels(judge, verdict), *_pressures(judge, verdict), *_links(judge, verdict))
    root = np.sqrt(max(cost / judge.stakes.day + _COST_OFFSET, 0.0))
    return np.append(root, np.concatenate((*limits, others), axis=None) / judge.stakes.day)


def weighted(values: Floats, weight: float) -> Floats:
    """Residuals, or the rows of their Jacobian, with the penalty's weight on all but the cost."""
    scaled = values * weight
    scaled[0] = values[0]
    return scaled


def squares(weighted_residuals: Floats) -> Floats:
    """F, for each column if there are several."""
    return np.asarray(np.square(np.maximum(weighted_residuals, 0)).sum(axis=0))


def _levels(judge: Judge, verdict: Verdict) -> Iterator[Floats]:
    bounds, stakes, run = judge.problem.bounds, judge.stakes, verdict.run
    low_m, high_m = bounds.low_m, bounds.high_m
    under_m = np.maximum(
        low_m[1:] - run.level_m[1:], np.minimum(low_m[:-1], low_m[1:]) - run.lowest_level_m
    )
    over_m = np.maximum(
        run.level_m[1:] - high_m[1:], run.highest_level_m - np.maximum(high_m[:-1], high_m[1:])
    )
    yield (under_m + _MARGIN_M) * stakes.low_per_m
    yield (over_m + _MARGIN_M * ~bounds.closes) * stakes.high_per_m
    yield (bounds.end_m - run.level_m[-1] + _MARGIN_M) * stakes.end_per_m * bounds.end_is_firm


def _pressures(judge: Judge, verdict: Verdict) -> Iterator[Floats]:
    short_m = judge.problem.min_pressure_m - verdict.run.lowest_pressure_m
    if short_m.size:
        worst_m = np.minimum(short_m.max(axis=1) + _MARGIN_PRESSURE_M, _DEEPEST_M)
        yield worst_m * judge.stakes.pressure_per_m


def _links(judge: Judge, verdict: Verdict) -> Iterator[Floats]:
    problem, price = judge.problem, judge.stakes.per_share
    for link, each in zip(problem.links, verdict.controls.T, strict=True):
        if link.kind == "pump":
            short_lps = link.least_flow_lps(each) - verdict.run.lowest_flow_lps[:, link.pump_index]
            share = short_lps / max(link.min_flow_lps, link.churn_flow_lps) + _MARGIN_SHARE
            yield np.where(each > 0, share, -1.0) * price / 10
        if link.max_change < np.inf:
            before = np.append(each[-1] if problem.repeats else link.now or 0.0, each[:-1])
            share = np.abs(each - before) / link.max_change - 1 + _MARGIN_SHARE
            yield np.where(each * before > 0, share, -1.0) * price
