"""Forward dynamic programming with pruning, for fixed-speed pumps.

Their cost depends on the exact timing of their switches. The relaxation is a poor guide to that: it
runs a pump half on all day and counts no start. So every combination of a few groups is carried
forward through the steps, each by its own linear model. Of the states with nearly the same levels,
the same pumps running, and the same starts and allowances used, only the cheapest is kept. Its
stored water is valued at the relaxation's dual prices.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from pumpwright.planning.constraints.commitment import (
    CommitmentLimits,
    commitment_rules,
    commitment_weight,
    start_penalty,
)
from pumpwright.planning.constraints.exercise import exercise_weight
from pumpwright.planning.constraints.level_margin import level_margin_weight
from pumpwright.planning.constraints.tank_levels import (
    end_level_weight,
    high_level_weight,
    low_level_weight,
)
from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.links import ScheduledLink
from pumpwright.planning.plant.interface import OutOfTimeError
from pumpwright.planning.search import settings
from pumpwright.planning.search.transitions import Transitions
from pumpwright_adapters.units import HOUR_S, Floats, Ints

_SLOTS = 1 << 18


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
    combination: Ints  # in the last step
    drawn_m3: Floats  # as in `Allowances`

    def __getitem__(self, kept: Ints) -> "_States":
        return _States(*(getattr(self, field.name)[kept] for field in fields(self)))


class DynamicProgram:
    """Its levels are equivalent levels, of the table's tanks alone."""

    def __init__(
        self,
        evaluator: Evaluator,
        table: Transitions,
        water_value: Floats,
        radius: float,
        shares: Floats,
    ) -> None:
        """`water_value` is what a metre in each tank saves from the end of each step on.

        `radius` is as in `Pass`. `shares` are factors on each tank's penalty weights.
        """
        problem, scale = evaluator.problem, evaluator.scale
        self._problem, self._scale, self._table = problem, scale, table
        self._floors = [each for c in evaluator.constraints for each in c.level_floors()]
        bounds, tanks = problem.bounds, table.tanks
        self._water_value = water_value[:, tanks]
        self._pumps = [problem.links_of(bank) for bank in table.banks]
        self._start_prices = [
            pumps[0].start_cost + start_penalty(problem, scale, pumps[0]) for pumps in self._pumps
        ]
        self._needs_exercise = np.array([pumps[0].needs_exercise for pumps in self._pumps])
        self._allowed_starts = np.array([self._starts_by_step(p) for p in self._pumps]).T
        known = [problem.running_before(pumps) for pumps in self._pumps]
        assumed = table.present_counts[-1 if problem.periodic else 0]
        self._before = np.array(
            [a if k is None else k for k, a in zip(known, assumed, strict=True)]
        )
        starts = np.diff(table.present_counts, axis=0, prepend=[self._before]).clip(0).sum(axis=0)
        self._starts_matter = starts + settings.DP_SPARE_STARTS >= self._allowed_starts[-1]
        self._starts_matter |= self._needs_exercise
        heights_m = (bounds.roof_m - bounds.low_m.min(axis=0))[tanks]
        self._finest_m = self._cell_m = np.maximum(heights_m, 0.01) * settings.DP_FINEST_CELL_SHARE
        self._bands = list(self._level_bands(radius * heights_m, shares))
        end_weight = end_level_weight(problem, scale) * np.where(bounds.end_is_hard, shares, 1)
        self._end_weight = end_weight[tanks]
        self._needed_m = self._levels_needed_m()
        self._cell_m3 = np.maximum(table.allowances.drawn_m3.max(axis=(0, 1)), 1.0)
        size = len(tanks) + 2 * len(self._pumps) + len(self._cell_m3)
        self._hash = np.random.default_rng(0).integers(1, 2**40, size)
        self._lowest = np.full(_SLOTS, np.inf)

    def solve(self, width: int, out_of_time: Callable[[], bool]) -> Iterator[Ints]:
        """Whole days, as a combination for each step, the most promising first."""
        states, choices = self._first(), []
        for step in range(self._problem.steps):
            if out_of_time():
                raise OutOfTimeError
            if step and any(step == day.start for day in self._problem.days):
                states = replace(states, starts=0 * states.starts)
            states, parent, combination = self._expand(states, step)
            if not len(parent):
                return
            kept = self._prune(states, step, width)
            states = states[kept]
            choices.append((parent[kept], combination[kept]))
        at, backwards = np.arange(len(states.cost)), []
        for parent, combination in reversed(choices):
            backwards.append(combination[at])
            at = parent[at]
        days = np.array(backwards[::-1]).T
        terminal = self._end_cost(states, 0.0) + self._cost_round_the_clock(days)
        # Two rankings in turn: one with the plain penalties, and one that expects model errors.
        plain = np.argsort(states.cost + terminal, kind="stable")
        doubtful = terminal + states.penalty + self._end_cost(states, settings.DP_CAUTION_M)
        cautious = np.argsort(states.cost + settings.DP_CAUTION * doubtful, kind="stable")
        for last in dict.fromkeys(np.column_stack((cautious, plain)).ravel().tolist()):
            yield days[last]

    def _equivalent_m(self, level_m: Floats) -> Floats:
        return self._problem.equivalent_level_m(level_m)[..., self._table.tanks]

    def _level_bands(self, reach_m: Floats, shares: Floats) -> Iterator[tuple[Floats, ...]]:
        """The limits, the radius and any margins: levels by edge, and weights below and above."""
        bounds, scale, tanks = self._problem.bounds, self._scale, self._table.tanks
        low_m, high_m = self._equivalent_m(bounds.low_m), self._equivalent_m(bounds.high_m)
        weights = (
            low_level_weight(scale) * shares,
            high_level_weight(self._problem, scale) * shares,
        )
        yield low_m, high_m, weights[0][tanks], weights[1][tanks]
        inside_m = np.clip(self._table.level_m, low_m, high_m)
        reach_m = reach_m + np.abs(self._table.level_m - inside_m)
        weight = scale.level_per_m[tanks] * settings.DP_RADIUS_WEIGHT
        yield inside_m - reach_m, inside_m + reach_m, weight, weight
        for floor_m, weight in self._floors:
            yield (
                self._equivalent_m(floor_m),
                high_m + np.inf,
                (weight * shares)[tanks],
                0 * reach_m[0],
            )
        if bounds.has_margins:
            weight = level_margin_weight(scale)[tanks]
            yield *map(self._equivalent_m, (bounds.soft_low_m, bounds.soft_high_m)), weight, weight

    def _levels_needed_m(self) -> Floats:
        """By edge: below about these, no choice of combinations reaches the end level."""
        table = self._table
        needed_m = [self._equivalent_m(self._problem.bounds.end_m)]
        for step in reversed(range(self._problem.steps)):
            level_m = table.level_m[step]
            rise_m = table.advance(step, level_m[None])[0][table.usable[step], 0] - level_m
            needed_m.append(needed_m[-1] - rise_m.max(axis=0, initial=-np.inf).clip(-1e3))
        return np.array(needed_m[::-1])

    def _first(self) -> _States:
        def latest(running: bool) -> Floats:
            times = [[p.since_h for p in bank if bool(p.now) == running] for bank in self._pumps]
            return np.array([[max(each, default=-np.inf) for each in times]])

        level_m = self._equivalent_m(self._problem.bounds.first_m)[None]
        count = self._before[None]
        return _States(
            level_m,
            np.zeros(1),
            np.zeros(1),
            count,
            0 * count,
            latest(True),
            latest(False),
            np.zeros(1, dtype=int),
            np.zeros((1, len(self._cell_m3))),
        )

    def _expand(self, states: _States, step: int) -> tuple[_States, Ints, Ints]:
        table, now_h = self._table, self._problem.edge_hours[step]
        allowed = np.repeat(table.usable[step, :, None], len(states.cost), axis=1)
        for bank, pumps in enumerate(self._pumps):
            count, wanted = states.count[:, bank], table.counts[:, [bank]]
            if (starts := self._allowed_starts[step, bank]) < np.inf:
                allowed &= wanted <= count + np.maximum(starts - states.starts[:, bank], 0)
            if hours := pumps[0].min_run_s / HOUR_S:
                allowed &= wanted >= count * (now_h - states.started_h[:, bank] < hours - 1e-6)
            if hours := pumps[0].min_rest_s / HOUR_S:
                allowed &= (wanted <= count) | (now_h - states.stopped_h[:, bank] >= hours - 1e-6)
        combination, parent = np.nonzero(allowed)
        level_m, cost = table.advance(step, states.level_m)
        level_m, cost = level_m[combination, parent], cost[combination, parent]
        penalty = self._level_cost(step, level_m)
        drawn_m3 = states.drawn_m3[parent] + table.allowances.drawn_m3[step, combination]
        if drawn_m3.size:
            before = table.allowances.penalty(states.drawn_m3)
            penalty += table.allowances.penalty(drawn_m3) - before[parent]
        if table.change_cost is not None:
            penalty += table.change_cost[step, states.combination[parent], combination]
        if self._needs_exercise.any() and step + 1 == np.count_nonzero(self._problem.hours_today):
            is_idle = (states.starts[parent] + table.counts[combination]) == 0
            penalty += is_idle @ (self._needs_exercise * exercise_weight(self._scale))
        cost = states.cost[parent] + cost + penalty
        score = self._score(step, level_m, cost)
        alive = score <= score.min(initial=np.inf) + settings.DP_PRUNE_DAYS * self._scale.day
        combination, parent, level_m, cost, penalty = (
            each[alive] for each in (combination, parent, level_m, cost, penalty)
        )
        rise = table.counts[combination] - states.count[parent]
        after = _States(
            level_m=level_m,
            cost=cost + np.maximum(rise, 0) @ self._start_prices,
            penalty=states.penalty[parent] + penalty,
            count=table.counts[combination],
            starts=states.starts[parent] + np.maximum(rise, 0),
            started_h=np.where(rise > 0, now_h, states.started_h[parent]),
            stopped_h=np.where(rise < 0, now_h, states.stopped_h[parent]),
            combination=combination,
            drawn_m3=drawn_m3[alive],
        )
        return after, parent, combination

    def _level_cost(self, step: int, level_m: Floats) -> Floats:
        cost = np.zeros(len(level_m))
        for low_m, high_m, low_weight, high_weight in self._bands:
            cost += np.maximum(low_m[step + 1] - level_m, 0) @ low_weight
            cost += np.maximum(level_m - high_m[step + 1], 0) @ high_weight
        return cost

    def _score(self, step: int, level_m: Floats, cost: Floats) -> Floats:
        """The cost so far, less the water's value, plus any end penalty that is now certain."""
        short_m = np.maximum(self._needed_m[step + 1] - level_m, 0)
        return np.asarray(cost - level_m @ self._water_value[step] + short_m @ self._end_weight)

    def _prune(self, states: _States, step: int, width: int) -> Ints:
        """The cheapest in each cell, with cells as fine as the width allows."""
        score, tanks = self._score(step, states.level_m, states.cost), len(self._cell_m)
        drawn = (states.drawn_m3 // self._cell_m3).astype(np.int64)
        counts = np.hstack((states.count, states.starts * self._starts_matter, drawn))
        discrete = counts @ self._hash[tanks:]
        self._cell_m = np.maximum(self._cell_m / settings.DP_CELL_SHRINK, self._finest_m)
        for _ in range(settings.DP_MAX_GROWTHS):
            cells = np.floor(states.level_m / self._cell_m).astype(np.int64)
            slot = (cells @ self._hash[:tanks] + discrete >> 7) % _SLOTS
            np.minimum.at(self._lowest, slot, score)
            winners = np.flatnonzero(score == self._lowest[slot])
            self._lowest[slot] = np.inf
            winners = winners[np.unique(slot[winners], return_index=True)[1]]
            if len(winners) <= width:
                break
            self._cell_m = self._cell_m * settings.DP_CELL_GROWTH
        return np.asarray(winners[np.argsort(score[winners], kind="stable")[:width]])

    def _end_cost(self, states: _States, margin_m: float) -> Floats:
        short_m = np.maximum(self._needed_m[-1] + margin_m - states.level_m, 0)
        return np.asarray(short_m @ self._end_weight)

    def _cost_round_the_clock(self, days: Ints) -> Floats:
        """Each day must fit the one before it, and a plan that repeats must fit its own end."""
        problem, excess = self._problem, np.zeros(len(days))
        for bank, pumps in enumerate(self._pumps) if problem.periodic or problem.days[1:] else ():
            count = self._table.counts[days, bank].astype(float)
            rise = np.diff(count, prepend=count[:, -1:] if problem.periodic else self._before[bank])
            for rule in commitment_rules(self._problem, pumps):
                used = count @ rule.on.T + rise.clip(0) @ rule.up.T + (-rise).clip(0) @ rule.down.T
                excess += np.maximum(used - rule.maximum, 0).sum(axis=1)
        return excess * commitment_weight(self._scale)

    def _starts_by_step(self, pumps: list[ScheduledLink]) -> Floats:
        allowed = np.full(self._problem.steps, np.inf)
        for rule in commitment_rules(self._problem, pumps):
            if rule.limit is CommitmentLimits.STARTS:
                allowed = rule.maximum[np.searchsorted(rule.steps, np.arange(len(allowed)))]
        return allowed
