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
from pumpwright.planning.linear.stages import Moves, Stages, StateVariables
from pumpwright.planning.links import ScheduledLink
from pumpwright.planning.objective import CostScale
from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import HOUR_S, Flags, Floats, Ints

_INSTANT_H = 1e-6
_SPARE_STARTS = 1  # with more to spare, states are not kept apart by the starts that they used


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


def _weight(scale: CostScale) -> float:
    """For one start too many, or one step too few of running or rest."""
    return scale.day * 0.5


def _start_penalty(problem: Problem, scale: CostScale, link: ScheduledLink) -> float:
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

    @property
    def wraps(self) -> Flags:
        """The rows that count a switch in the first step, which follows the last."""
        return np.asarray((self.up + self.down)[:, 0] > 0)

    def excess(self, problem: Problem, pump: ScheduledLink, running: Floats) -> Floats:
        """By how much one pump breaks each row."""
        change = problem.switches([pump], running)
        starts, stops = np.maximum(change, 0), np.maximum(-change, 0)
        used = self.on @ running + self.up @ starts + self.down @ stops
        return np.asarray(np.maximum(used - self.maximum, 0))


class _Switching(StateVariables):
    """A bank's starts in this day of the plan, and the hours from which it may stop, and start."""

    def __init__(self, stages: Stages, bank: int, weight: float) -> None:
        self._problem = problem = stages.problem
        pumps, self._weight = problem.links_of(stages.banks[bank]), weight
        self._rules = list(commitment_rules(problem, pumps))
        self._counts = 1.0 * np.append(stages.counts[:, bank], stages.counts_before[bank])
        self.rises = self._counts[:-1] - self._counts[:, None]  # by previous and next combination
        self._run_h, self._rest_h = pumps[0].min_run_s / HOUR_S, pumps[0].min_rest_s / HOUR_S
        self._max_starts = np.full(problem.steps, np.inf)
        for rule in (rule for rule in self._rules if rule.limit is CommitmentLimits.STARTS):
            self._max_starts = rule.maximum[np.searchsorted(rule.steps, np.arange(problem.steps))]
        started_h, stopped_h = (
            max((pump.since_h for pump in pumps if bool(pump.now) == runs), default=-np.inf)
            for runs in (True, False)
        )
        as_run = self.rises[np.append(-1, stages.present[:-1]), stages.present]
        if problem.periodic:  # the day before is taken to end as the run does
            before_h = problem.edge_hours[:-1] - problem.edge_hours[-1]
            started_h, stopped_h = (before_h[k * as_run > 0].max(initial=-np.inf) for k in (1, -1))
        self.first = 0.0, started_h + self._run_h, stopped_h + self._rest_h
        binds = as_run.clip(0).sum() + _SPARE_STARTS >= self._max_starts[-1]
        self.resolution = 1.0 if binds else np.inf, np.inf, np.inf

    def allows(self, step: int, previous: Ints, values: Floats) -> Flags:
        count, wanted = self._counts[previous], self._counts[:-1, None]
        is_free = values[1:] <= self._problem.edge_hours[step] + _INSTANT_H
        more = np.where(is_free[1], np.maximum(self._max_starts[step] - values[0], 0), 0)
        return np.asarray((wanted >= count * ~is_free[0]) & (wanted <= count + more))

    def advance(self, moves: Moves, values: Floats) -> tuple[Floats, float]:
        rise = self._counts[moves.chosen] - self._counts[moves.previous]
        now_h = self._problem.edge_hours[moves.step]
        values[0] += np.maximum(rise, 0)
        values[1, rise > 0], values[2, rise < 0] = now_h + self._run_h, now_h + self._rest_h
        if any(moves.step + 1 == day.stop for day in self._problem.days):
            values[0] = 0
        return values, 0.0

    def cost_round_the_clock(self, days: Ints) -> Floats:
        """Each day must fit the one before it, and a plan that repeats must fit its own end."""
        count, excess = self._counts[days], np.zeros(len(days))
        rise = np.diff(count, prepend=count[:, -1:] if self._problem.periodic else self._counts[-1])
        starts, stops = rise.clip(0), (-rise).clip(0)
        for rule in self._rules:
            # The states have kept the other rows already.
            rows = (rule.limit is CommitmentLimits.STARTS) | rule.wraps
            used = count @ rule.on[rows].T + starts @ rule.up[rows].T + stops @ rule.down[rows].T
            excess += np.maximum(used - rule.maximum[rows], 0).sum(axis=1)
        return excess * self._weight


class Commitment(Constraint):
    ORDER = 60

    def add_rows(self, model: LinearModel) -> None:
        for bank in model.candidates.banks if model.candidates.combination is not None else ():
            pumps, weight = self.problem.links_of(bank), _weight(self.scale)
            price = pumps[0].start_cost + _start_penalty(self.problem, self.scale, pumps[0])
            shares, counts = model.count(bank)
            is_usable = model.sensitivities.usable[:, model.candidates.of(bank)]
            if (is_usable & (counts != counts[:, :1])).any() or price:
                add_commitment_rows(
                    model.program, self.problem, pumps, (shares, counts), price, weight
                )

    def add_stage_costs(self, stages: Stages) -> None:
        problem = self.problem
        for index, bank in enumerate(stages.banks):
            switching = _Switching(stages, index, _weight(self.scale))
            link = problem.links[bank[0]]
            price = link.start_cost + _start_penalty(problem, self.scale, link)
            stages.change_cost += price * switching.rises.clip(0)
            stages.variables.append(switching)
            if problem.periodic or problem.days[1:]:
                stages.day_costs.append(switching.cost_round_the_clock)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        problem = self.problem
        for link, rules, on in zip(problem.links, self._rules, 1.0 * (controls.T > 0), strict=True):
            if penalty := _start_penalty(problem, self.scale, link):
                starts = np.maximum(problem.switches([link], on), 0)
                yield Violation(None, [link.name], starts[:, None], penalty)
            for rule in rules:
                amount = np.zeros((problem.steps, 1))
                amount[rule.steps, 0] = rule.excess(problem, link, on)
                yield Violation(rule.limit, [link.name], amount, _weight(self.scale), 0.5)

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
