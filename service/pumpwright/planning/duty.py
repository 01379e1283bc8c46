"""The rules on starting and stopping, each written once as rows over how many pumps run.

A rule is `on @ running + up @ starts + down @ stops <= most`, for a set of interchangeable pumps.
The program takes the rows as constraints, and the judge evaluates them for one pump at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pumpwright.planning.links import Link
from pumpwright.planning.problem import Problem
from pumpwright_adapters.epanet.network import Floats

_DAY_H = 24.0
_INSTANT_H = 1e-6


@dataclass(frozen=True)
class Rule:
    """Matrices are by row and step."""

    name: str
    steps: np.ndarray  # the step that each row is about
    on: Floats
    up: Floats
    down: Floats
    most: Floats


def rules(problem: Problem, pumps: Sequence[Link]) -> list[Rule]:
    return [rule for kind in (_starts, _min_run, _min_rest) for rule in kind(problem, pumps)]


def running_before(problem: Problem, pumps: Sequence[Link]) -> int | None:
    """How many run as the plan begins. None if that is the last step's count, or is not known."""
    if problem.repeats or any(pump.now is None for pump in pumps):
        return None
    return sum(bool(pump.now) for pump in pumps)


def changes(problem: Problem, pumps: Sequence[Link], running: Floats) -> Floats:
    """The rise in the number running, into each step."""
    before = running_before(problem, pumps)
    first = running[-1 if problem.repeats else 0] if before is None else before
    return np.diff(running, prepend=first)


def excess(problem: Problem, pump: Link, rule: Rule, running: Floats) -> Floats:
    """By how much one pump breaks each row of a rule."""
    change = changes(problem, [pump], running)
    used = rule.on @ running + rule.up @ np.maximum(change, 0) + rule.down @ np.maximum(-change, 0)
    return np.asarray(np.maximum(used - rule.most, 0))


def _starts(problem: Problem, pumps: Sequence[Link]) -> Iterator[Rule]:
    """In any 24 hours: a start that really happened counts until it is a day old."""
    if not np.isfinite(limit := pumps[0].max_starts):
        return
    opens_h = problem.edge_hours[:-1, None] - _DAY_H + _INSTANT_H
    left = sum(np.maximum(limit - (np.array(p.past_starts_h) > opens_h).sum(1), 0) for p in pumps)
    steps = np.flatnonzero(np.diff(left, append=np.inf) > 0)
    up = (np.arange(problem.steps) <= steps[:, None]).astype(float)
    yield Rule("starts", steps, 0 * up, up, 0 * up, np.asarray(left)[steps])


def _min_run(problem: Problem, pumps: Sequence[Link]) -> Iterator[Rule]:
    """Every pump started within the last `min_run` still runs."""
    if hours := pumps[0].min_run_h:
        recent, each = _recent(problem, hours), np.eye(problem.steps)
        owed = _still_within(problem, [p for p in pumps if p.now], hours)
        yield Rule("min_run", np.arange(problem.steps), -each, recent, 0 * each, -owed)


def _min_rest(problem: Problem, pumps: Sequence[Link]) -> Iterator[Rule]:
    """Every pump stopped within the last `min_rest` still rests."""
    if hours := pumps[0].min_rest_h:
        recent, each = _recent(problem, hours), np.eye(problem.steps)
        owed = _still_within(problem, [p for p in pumps if p.now == 0], hours)
        yield Rule("min_rest", np.arange(problem.steps), each, 0 * each, recent, len(pumps) - owed)


def _recent(problem: Problem, hours: float) -> Floats:
    ago_h = problem.edge_hours[:-1, None] - problem.edge_hours[:-1]
    if problem.repeats:
        ago_h %= problem.edge_hours[-1]
    return np.asarray((ago_h >= 0) & (ago_h < hours - _INSTANT_H), dtype=float)


def _still_within(problem: Problem, pumps: Sequence[Link], hours: float) -> Floats:
    since_h = np.array([pump.since_h for pump in pumps])
    within = problem.edge_hours[:-1, None] - since_h < hours - _INSTANT_H
    return np.asarray(within.sum(axis=1), dtype=float)
