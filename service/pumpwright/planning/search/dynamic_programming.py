"""Forward dynamic programming with pruning, for fixed-speed pumps.

Their cost depends on the exact timing of their switches. The relaxation is a poor guide to that: it
runs a pump half on all day and counts no start. So every combination of a few groups is carried
forward through the steps, each by its own linear model. Of the states with nearly the same levels,
the same pumps running and the same starts used, only the cheapest is kept. Its stored water is
valued at the relaxation's dual prices.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import islice
from math import prod

import numpy as np

from pumpwright.planning.constraints.commitment import (
    CommitmentLimits,
    commitment_rules,
    commitment_weight,
)
from pumpwright.planning.constraints.level_margin import level_margin_weight
from pumpwright.planning.constraints.tank_levels import (
    end_level_weight,
    high_level_weight,
    low_level_weight,
)
from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.grouping import Group, counts_of
from pumpwright.planning.links import ScheduledLink
from pumpwright.planning.objective import CostScale
from pumpwright.planning.plant.interface import OutOfTimeError
from pumpwright.planning.problem import Problem
from pumpwright.planning.search import settings
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.pump_assignment import assign_pumps
from pumpwright.planning.search.speeds import refine_speeds
from pumpwright.planning.search.transitions import Transitions, measure_transitions
from pumpwright_adapters.units import HOUR_S, Floats, Ints

_SLOTS = 1 << 21


def retime_fixed_speed_pumps(
    context: SearchContext, current: Evaluation, radii: Sequence[float]
) -> Evaluation:
    """One pass for each radius. Each pass times other groups together."""
    for seed, radius in enumerate(radii):
        for banks in _fixed_speed_sets(context, seed):
            current = retime(context, current, banks, radius)
    return current


def retime(context: SearchContext, current: Evaluation, banks: Group, radius: float) -> Evaluation:
    """Times the starts and stops of these banks, and simulates the most promising schedules."""
    problem, incumbent, effort = context.problem, context.incumbent, context.effort
    if (relaxation := incumbent.relaxation) is None:
        return current
    table = measure_transitions(context, current, banks)
    water_value = relaxation.model.water_value(relaxation.solution)
    program = DynamicProgram(problem, incumbent.evaluator.scale, table, water_value, radius)
    trials = []
    for combinations in islice(
        program.solve(effort.dp_width, incumbent.out_of_time), effort.dp_trials
    ):
        if incumbent.out_of_time():
            raise OutOfTimeError
        controls = table.controls[np.arange(problem.steps), combinations]
        trials.append(incumbent.simulate(assign_pumps(problem, banks, controls, current.controls)))
    trial = min(
        trials,
        key=lambda each: each.cost + each.penalty * settings.DP_PENALTY_SHARE,
        default=current,
    )
    if not context.has_variable_speeds:
        return trial if trial.penalty <= max(current.penalty, context.day) else current
    trial = refine_speeds(context, trial, settings.LOCAL_RADIUS, effort.refinements)
    return min(current, trial, key=context.score)


def _fixed_speed_sets(context: SearchContext, seed: int) -> Iterator[Group]:
    """The groups that have no speed to vary, joined in random sets of limited size."""
    problem, links = context.problem, context.problem.links
    fixed = [
        g for g in context.grouping.groups if all(links[b[0]].low == links[b[0]].high for b in g)
    ]
    banks: Group = ()
    for index in np.random.default_rng(seed).permutation(len(fixed)):
        size = prod(len(counts_of(problem, bank)) for bank in banks + fixed[index])
        if size > settings.DP_MAX_COMBINATIONS:
            yield banks
            banks = ()
        banks += fixed[index]
    if any(links[bank[0]].kind == "pump" for bank in banks):
        yield banks


@dataclass(frozen=True)
class _States:
    """States: partial schedules."""

    level_m: Floats
    cost: Floats
    penalty: Floats  # the part of the cost that is for violations
    count: Ints  # by bank, as are the next three
    starts: Ints
    started_h: Floats
    stopped_h: Floats

    def __getitem__(self, kept: Ints) -> "_States":
        return _States(*(getattr(self, field.name)[kept] for field in fields(self)))


class DynamicProgram:
    def __init__(
        self,
        problem: Problem,
        scale: CostScale,
        table: Transitions,
        water_value: Floats,
        radius: float,
    ) -> None:
        """`water_value` is what a metre in each tank saves from the end of each step on.

        Levels keep within `radius`, as a share of each tank, of where the table was measured,
        unless that is outside their limits.
        """
        self._problem = problem
        self._stakes = scale
        self._table = table
        self._water_value = water_value
        self._pumps = [problem.links_of(bank) for bank in table.banks]
        self._allowed_starts = np.array([self._starts_by_step(p) for p in self._pumps]).T
        known = [problem.running_before(pumps) for pumps in self._pumps]
        assumed = table.present_counts[-1 if problem.periodic else 0]
        self._before = np.array(
            [a if k is None else k for k, a in zip(known, assumed, strict=True)]
        )
        heights_m = problem.bounds.roof_m - problem.bounds.low_m.min(axis=0)
        self._finest_m = self._cell_m = np.maximum(heights_m, 0.01) * settings.DP_FINEST_CELL_SHARE
        self._reach_m = radius * heights_m
        size = len(heights_m) + 2 * len(self._pumps)
        self._hash = np.random.default_rng(0).integers(1, 2**40, size)
        self._lowest = np.full(_SLOTS, np.inf)

    def solve(self, width: int, out_of_time: Callable[[], bool]) -> Iterator[Ints]:
        """Whole days, as a combination for each step, the most promising first."""
        states, choices = self._first(), []
        for step in range(self._problem.steps):
            if out_of_time():
                raise OutOfTimeError
            states, parent, combination = self._expand(states, step)
            if not len(parent):
                return
            kept = self._prune(states, step, width)
            states = states[kept]
            choices.append((parent[kept], combination[kept]))
        terminal = self._terminal_cost(states)
        # Two rankings in turn: one with the plain penalties, and one that expects model errors.
        plain = np.argsort(states.cost + terminal, kind="stable")
        doubtful = terminal + states.penalty + self._end_cost(states, settings.DP_CAUTION_M)
        cautious = np.argsort(states.cost + settings.DP_CAUTION * doubtful, kind="stable")
        for last in dict.fromkeys(np.column_stack((cautious, plain)).ravel().tolist()):
            combinations, at = [], last
            for parent, combination in reversed(choices):
                combinations.append(combination[at])
                at = parent[at]
            yield np.array(combinations[::-1])

    def _first(self) -> _States:
        def latest(running: bool) -> Floats:
            times = [[p.since_h for p in bank if bool(p.now) == running] for bank in self._pumps]
            return np.array([[max(each, default=-np.inf) for each in times]])

        level_m = self._problem.equivalent_level_m(self._problem.bounds.first_m)[None]
        count = self._before[None]
        return _States(
            level_m, np.zeros(1), np.zeros(1), count, 0 * count, latest(True), latest(False)
        )

    def _expand(self, states: _States, step: int) -> tuple[_States, Ints, Ints]:
        table, now_h = self._table, self._problem.edge_hours[step]
        rise = table.counts[:, None] - states.count
        starts = states.starts + np.maximum(rise, 0)
        allowed = starts <= self._allowed_starts[step]
        for since_h, change, key in (
            (states.started_h, -1, "min_run_s"),
            (states.stopped_h, 1, "min_rest_s"),
        ):
            if any(hours := [getattr(pumps[0], key) / HOUR_S for pumps in self._pumps]):
                allowed &= (rise * change <= 0) | (now_h - since_h >= np.array(hours) - 1e-6)
        combination, parent = np.nonzero(allowed.all(axis=2) & table.usable[step, :, None])
        level_m, cost = table.advance(step, states.level_m)
        level_m, cost = level_m[combination, parent], cost[combination, parent]
        penalty = self._level_cost(step, level_m)
        rise = rise[combination, parent]
        start_costs = [pumps[0].start_cost for pumps in self._pumps]
        after = _States(
            level_m=level_m,
            cost=states.cost[parent] + cost + penalty + np.maximum(rise, 0) @ start_costs,
            penalty=states.penalty[parent] + penalty,
            count=table.counts[combination],
            starts=starts[combination, parent],
            started_h=np.where(rise > 0, now_h, states.started_h[parent]),
            stopped_h=np.where(rise < 0, now_h, states.stopped_h[parent]),
        )
        return after, parent, combination

    def _level_cost(self, step: int, level_m: Floats) -> Floats:
        bounds = self._problem.bounds
        scale = self._stakes
        equivalent_level_m = self._problem.equivalent_level_m
        limits = [
            (bounds.low_m, 1, low_level_weight(scale) * settings.DP_PENALTY_SHARE),
            (bounds.high_m, -1, high_level_weight(scale) * settings.DP_PENALTY_SHARE),
        ]
        if not self._problem.periodic:
            limits += [
                (bounds.soft_low_m, 1, level_margin_weight(scale)),
                (bounds.soft_high_m, -1, level_margin_weight(scale)),
            ]
        violations = (
            np.maximum(sign * (equivalent_level_m(m[step + 1]) - level_m), 0) @ price
            for m, sign, price in limits
        )
        usual_m = self._table.level_m[step + 1]
        inside_m = np.clip(
            usual_m,
            equivalent_level_m(bounds.low_m[step + 1]),
            equivalent_level_m(bounds.high_m[step + 1]),
        )
        beyond_radius_m = np.maximum(
            np.abs(level_m - inside_m) - np.abs(usual_m - inside_m) - self._reach_m, 0
        )
        return np.asarray(
            sum(violations) + beyond_radius_m @ scale.level_per_m * settings.DP_PENALTY_SHARE
        )

    def _prune(self, states: _States, step: int, width: int) -> Ints:
        """The cheapest in each cell, with cells as fine as the width allows."""
        score = states.cost - states.level_m @ self._water_value[step]
        alive = np.flatnonzero(score <= score.min() + settings.DP_PRUNE_DAYS * self._stakes.day)
        limited = np.isfinite(self._allowed_starts[-1])
        discrete = np.hstack((states.count[alive], states.starts[alive] * limited))
        score, level_m = score[alive], states.level_m[alive]
        self._cell_m = np.maximum(self._cell_m / settings.DP_CELL_SHRINK, self._finest_m)
        for _ in range(settings.DP_MAX_GROWTHS):
            cells = np.floor(level_m / self._cell_m).astype(np.int64)
            slot = (np.hstack((cells, discrete)) @ self._hash >> 7) % _SLOTS
            np.minimum.at(self._lowest, slot, score)
            winners = np.flatnonzero(score == self._lowest[slot])
            self._lowest[slot] = np.inf
            winners = winners[np.unique(slot[winners], return_index=True)[1]]
            if len(winners) <= width:
                break
            self._cell_m = self._cell_m * settings.DP_CELL_GROWTH
        return np.asarray(alive[winners[np.argsort(score[winners], kind="stable")[:width]]])

    def _end_cost(self, states: _States, margin_m: float) -> Floats:
        bounds, scale = self._problem.bounds, self._stakes
        short_m = np.maximum(
            self._problem.equivalent_level_m(bounds.end_m) + margin_m - states.level_m, 0
        )
        return short_m @ (
            end_level_weight(self._problem, scale)
            * np.where(bounds.end_is_hard, settings.DP_PENALTY_SHARE, 1)
        )

    def _terminal_cost(self, states: _States) -> Floats:
        scale, cost = self._stakes, self._end_cost(states, 0.0)
        if self._problem.periodic:
            starts = states.starts + np.maximum(self._before - states.count, 0)
            cost += np.maximum(starts - self._allowed_starts[-1], 0).sum(
                axis=1
            ) * commitment_weight(scale)
        return np.asarray(cost)

    def _starts_by_step(self, pumps: list[ScheduledLink]) -> Floats:
        allowed = np.full(self._problem.steps, np.inf)
        for rule in commitment_rules(self._problem, pumps):
            if rule.limit is CommitmentLimits.STARTS:
                allowed = rule.maximum[np.searchsorted(rule.steps, np.arange(len(allowed)))]
        return allowed
