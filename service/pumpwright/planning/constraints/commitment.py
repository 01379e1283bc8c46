"""Unit commitment: the limit on starts, and the minimum run and rest times.

    sum of starts in any 24 h           <= max_starts
    sum of starts in the last min_run   <= running[t]
    sum of stops in the last min_rest   <= pumps - running[t]

In operation each start also has a small penalty, which keeps plans from being nervous.
Each limit is a `Rule` over how many of a bank of identical pumps run. The program takes a rule as
rows, and the check evaluates the same rule for one pump at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.program import Program, Term
from pumpwright.planning.links import ScheduledLink
from pumpwright.planning.objective import CostScale
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import HOUR_S, Floats, Ints

_INSTANT_H = 1e-6


class CommitmentLimits(Limit):
    STARTS = LimitInfo(
        "starts", "Pump {id} is over its daily limit by {amount} at {time}", subject="link"
    )
    MIN_RUN = LimitInfo(
        "steps",
        "Pump {id} stops before its minimum run time, in the step to {time}",
        subject="link",
    )
    MIN_REST = LimitInfo(
        "steps", "Pump {id} starts before its minimum rest, in the step to {time}", subject="link"
    )


def commitment_weight(scale: CostScale) -> float:
    """For one start too many, or one step too few of running or rest."""
    return scale.day * 0.5


def start_penalty(problem: Problem, scale: CostScale, link: ScheduledLink) -> float:
    """What a start counts for in the objective, beyond its cost on the bill."""
    if problem.periodic or link.kind != "pump":
        return 0.0
    settings = problem.site.settings
    share = settings.planning.start_penalty_percent / 100 / len(settings.pumps)
    return max(share * scale.day - link.start_cost, 0.0)


@dataclass(frozen=True)
class Rule:
    """`on @ running + up @ starts + down @ stops <= maximum`. Matrices are by row and step."""

    limit: Limit
    steps: Ints  # the step that each row is about
    on: Floats
    up: Floats
    down: Floats
    maximum: Floats

    def excess(self, problem: Problem, pump: ScheduledLink, running: Floats) -> Floats:
        """By how much one pump breaks each row."""
        change = problem.switches([pump], running)
        starts, stops = np.maximum(change, 0), np.maximum(-change, 0)
        used = self.on @ running + self.up @ starts + self.down @ stops
        return np.asarray(np.maximum(used - self.maximum, 0))


class Commitment(Constraint):
    ORDER = 60

    def add_rows(self, model: LinearModel) -> None:
        for bank in model.candidates.banks if model.candidates.combination is not None else ():
            pumps, weight = self.problem.links_of(bank), commitment_weight(self.scale)
            price = pumps[0].start_cost + start_penalty(self.problem, self.scale, pumps[0])
            add_commitment_rows(
                model.program, self.problem, pumps, model.count(bank), price, weight
            )

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        problem = self.problem
        for link, rules, on in zip(problem.links, self._rules, 1.0 * (controls.T > 0), strict=True):
            if penalty := start_penalty(problem, self.scale, link):
                starts = np.maximum(problem.switches([link], on), 0)
                yield Violation(None, [link.name], starts[:, None], penalty)
            for rule in rules:
                amount = np.zeros((problem.steps, 1))
                amount[rule.steps, 0] = rule.excess(problem, link, on)
                yield Violation(rule.limit, [link.name], amount, commitment_weight(self.scale), 0.5)

    @cached_property
    def _rules(self) -> list[list[Rule]]:
        return [list(commitment_rules(self.problem, [link])) for link in self.problem.links]


def commitment_rules(problem: Problem, pumps: Sequence[ScheduledLink]) -> Iterator[Rule]:
    """The rules of one bank. A start that really happened counts until it is a day old."""
    every, each = np.arange(problem.steps), np.eye(problem.steps)
    if np.isfinite(limit := pumps[0].max_starts):
        opens_h = problem.edge_hours[:-1, None] - 24 + _INSTANT_H
        left = sum((limit - (np.array(p.past_starts_h) > opens_h).sum(1)).clip(0) for p in pumps)
        is_last = np.diff(left, append=np.inf) > 0  # of the steps with the same starts left
        if len(problem.days) > 1:
            is_last |= problem.periodic | (every >= problem.days[0].stop - 1)
        steps = np.flatnonzero(is_last)
        up = _recent(problem, 24)[steps]
        yield Rule(CommitmentLimits.STARTS, steps, 0 * up, up, 0 * up, np.asarray(left)[steps])
    if hours := pumps[0].min_run_s / HOUR_S:
        owed = _still_within(problem, [p for p in pumps if p.now], hours)
        yield Rule(CommitmentLimits.MIN_RUN, every, -each, _recent(problem, hours), 0 * each, -owed)
    if hours := pumps[0].min_rest_s / HOUR_S:
        free = len(pumps) - _still_within(problem, [p for p in pumps if p.now == 0], hours)
        yield Rule(CommitmentLimits.MIN_REST, every, each, 0 * each, _recent(problem, hours), free)


def add_commitment_rows(
    program: Program,
    problem: Problem,
    pumps: Sequence[ScheduledLink],
    count: Term,
    start_price: float,
    weight: float,
) -> None:
    """The rules and the price of starts of one bank, of which `count` pumps run."""
    rules = list(commitment_rules(problem, pumps))
    if not rules and not start_price:
        return
    running, starts, stops = program.add_variables(
        "commitment", np.zeros((3, problem.steps)), len(pumps)
    )
    program.add_constraint("running", [count, (running[:, None], -1.0)], 0.0, 0.0)
    program.add_cost(starts, start_price)
    follows, before = np.ones((problem.steps, 1)), np.zeros(problem.steps)
    if not problem.periodic:
        known = problem.running_before(pumps)
        follows[0], before[0] = 0, np.nan if known is None else known
    terms: list[Term] = [
        (np.stack((running, starts, stops), axis=1), [1.0, -1.0, 1.0]),
        (np.roll(running, 1)[:, None], -follows),
    ]
    program.add_constraint("switching", terms, before, before)
    for rule in rules:
        used: list[Term] = [(running, -rule.on), (starts, -rule.up), (stops, -rule.down)]
        program.add_soft_constraint(rule.limit.id, used, -rule.maximum, weight)


def _recent(problem: Problem, hours: float) -> Floats:
    """By row and step: 1 if the step began less than `hours` before the row's."""
    ago_h = problem.edge_hours[:-1, None] - problem.edge_hours[:-1]
    if problem.periodic:
        ago_h %= problem.edge_hours[-1]
    return np.asarray((ago_h >= 0) & (ago_h < hours - _INSTANT_H), dtype=float)


def _still_within(problem: Problem, pumps: Sequence[ScheduledLink], hours: float) -> Floats:
    """By step: how many of these pumps really switched less than `hours` before it."""
    since_h = np.array([pump.since_h for pump in pumps])
    within = problem.edge_hours[:-1, None] - since_h < hours - _INSTANT_H
    return np.asarray(within.sum(axis=1), dtype=float)
