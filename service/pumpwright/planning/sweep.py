"""Dynamic programming over the day, for pumps that are only ever on or off.

With no speed to trim, a plan stands or falls by the exact timing of its switches, and there the
relaxation is a poor guide: it runs a pump half on all day and counts no start. So every
combination of a few stations is carried forward through the steps, each by its own linear model.
Of the partial plans that reach nearly the same levels with the same pumps running and the same
starts used, only the cheapest goes on, its stored water valued at the relaxation's prices.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from pumpwright.planning import duty
from pumpwright.planning.links import Link
from pumpwright.planning.plant import OutOfTimeError
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Indexes
from pumpwright.planning.stakes import Stakes
from pumpwright.planning.transitions import MILD, Transitions
from pumpwright_adapters.epanet.network import Floats

_FINEST_CELL_SHARE = 0.002  # of a tank's height
_HOPELESS_SHARE = 0.06  # of a day's cost, above the best partial plan
_DOUBT_M = 0.02
_SLOTS = 1 << 21


@dataclass(frozen=True)
class _Front:
    """Partial plans."""

    level_m: Floats
    cost: Floats
    risk: Floats  # the part of the cost that is for missed limits
    count: Indexes  # by unit, as are the next three
    starts: Indexes
    started_h: Floats
    stopped_h: Floats

    def __getitem__(self, kept: Indexes) -> "_Front":
        return _Front(*(getattr(self, field.name)[kept] for field in fields(self)))


class Sweep:
    def __init__(
        self, problem: Problem, stakes: Stakes, table: Transitions, worth: Floats, radius: float
    ) -> None:
        """`worth` is what a metre in each tank saves from the end of each step on.

        Levels keep within `radius`, as a share of each tank, of where the table was measured,
        unless that is outside their limits.
        """
        self._problem, self._stakes, self._table, self._worth = problem, stakes, table, worth
        self._pumps = [[problem.links[index] for index in unit] for unit in table.units]
        self._allowed_starts = np.array([self._starts_by_step(p) for p in self._pumps]).T
        known = [duty.running_before(problem, pumps) for pumps in self._pumps]
        assumed = table.present_counts[-1 if problem.repeats else 0]
        self._before = np.array(
            [a if k is None else k for k, a in zip(known, assumed, strict=True)]
        )
        heights_m = problem.bounds.roof_m - problem.bounds.low_m.min(axis=0)
        self._finest_m = self._cell_m = np.maximum(heights_m, 0.01) * _FINEST_CELL_SHARE
        self._reach_m = radius * heights_m
        size = len(heights_m) + 2 * len(self._pumps)
        self._hash = np.random.default_rng(0).integers(1, 2**40, size)
        self._lowest = np.full(_SLOTS, np.inf)

    def best(self, width: int, out_of_time: Callable[[], bool]) -> Iterator[Indexes]:
        """Whole days, as a mode for each step, the most promising first."""
        front, trail = self._first(), []
        for step in range(self._problem.steps):
            if out_of_time():
                raise OutOfTimeError
            front, parent, mode = self._advanced(front, step)
            if not len(parent):
                return
            kept = self._survivors(front, step, width)
            front = front[kept]
            trail.append((parent[kept], mode[kept]))
        closing = self._closing_cost(front)
        # By turns: as the table prices small misses, and as if it were surely too hopeful.
        hopeful = np.argsort(front.cost + closing, kind="stable")
        careful = np.argsort(
            front.cost + 8 * (closing + front.risk + self._end_cost(front, _DOUBT_M)), kind="stable"
        )
        for last in dict.fromkeys(np.column_stack((careful, hopeful)).ravel().tolist()):
            modes, at = [], last
            for parent, mode in reversed(trail):
                modes.append(mode[at])
                at = parent[at]
            yield np.array(modes[::-1])

    def _first(self) -> _Front:
        def latest(running: bool) -> Floats:
            times = [[p.since_h for p in unit if bool(p.now) == running] for unit in self._pumps]
            return np.array([[max(each, default=-np.inf) for each in times]])

        level_m = self._problem.even_m(self._problem.bounds.first_m)[None]
        count = self._before[None]
        return _Front(
            level_m, np.zeros(1), np.zeros(1), count, 0 * count, latest(True), latest(False)
        )

    def _advanced(self, front: _Front, step: int) -> tuple[_Front, Indexes, Indexes]:
        table, now_h = self._table, self._problem.edge_hours[step]
        rise = table.counts[:, None] - front.count
        starts = front.starts + np.maximum(rise, 0)
        lawful = starts <= self._allowed_starts[step]
        for since_h, change, key in (
            (front.started_h, -1, "min_run_h"),
            (front.stopped_h, 1, "min_rest_h"),
        ):
            if any(hours := [getattr(pumps[0], key) for pumps in self._pumps]):
                lawful &= (rise * change <= 0) | (now_h - since_h >= np.array(hours) - 1e-6)
        mode, parent = np.nonzero(lawful.all(axis=2) & table.usable[step, :, None])
        level_m, cost = table.advance(step, front.level_m)
        level_m, cost = level_m[mode, parent], cost[mode, parent]
        risk = self._level_cost(step, level_m)
        rise = rise[mode, parent]
        start_costs = [pumps[0].start_cost for pumps in self._pumps]
        after = _Front(
            level_m=level_m,
            cost=front.cost[parent] + cost + risk + np.maximum(rise, 0) @ start_costs,
            risk=front.risk[parent] + risk,
            count=table.counts[mode],
            starts=starts[mode, parent],
            started_h=np.where(rise > 0, now_h, front.started_h[parent]),
            stopped_h=np.where(rise < 0, now_h, front.stopped_h[parent]),
        )
        return after, parent, mode

    def _level_cost(self, step: int, level_m: Floats) -> Floats:
        bounds, stakes, even_m = self._problem.bounds, self._stakes, self._problem.even_m
        limits = [
            (bounds.low_m, 1, stakes.low_per_m * MILD),
            (bounds.high_m, -1, stakes.high_per_m * MILD),
        ]
        if not self._problem.repeats:
            limits += [
                (bounds.easy_low_m, 1, stakes.reserve_per_m),
                (bounds.easy_high_m, -1, stakes.reserve_per_m),
            ]
        misses = (
            np.maximum(sign * (even_m(m[step + 1]) - level_m), 0) @ price
            for m, sign, price in limits
        )
        usual_m = self._table.level_m[step + 1]
        inside_m = np.clip(usual_m, even_m(bounds.low_m[step + 1]), even_m(bounds.high_m[step + 1]))
        strays_m = np.maximum(
            np.abs(level_m - inside_m) - np.abs(usual_m - inside_m) - self._reach_m, 0
        )
        return np.asarray(sum(misses) + strays_m @ stakes.level_per_m * MILD)

    def _survivors(self, front: _Front, step: int, width: int) -> Indexes:
        """The cheapest in each cell, with cells as fine as the width allows."""
        score = front.cost - front.level_m @ self._worth[step]
        alive = np.flatnonzero(score <= score.min() + _HOPELESS_SHARE * self._stakes.day)
        limited = np.isfinite(self._allowed_starts[-1])
        tally = np.hstack((front.count[alive], front.starts[alive] * limited))
        score, level_m = score[alive], front.level_m[alive]
        self._cell_m = np.maximum(self._cell_m / 1.15, self._finest_m)
        for _ in range(12):
            cells = np.floor(level_m / self._cell_m).astype(np.int64)
            slot = (np.hstack((cells, tally)) @ self._hash >> 7) % _SLOTS
            np.minimum.at(self._lowest, slot, score)
            winners = np.flatnonzero(score == self._lowest[slot])
            self._lowest[slot] = np.inf
            winners = winners[np.unique(slot[winners], return_index=True)[1]]
            if len(winners) <= width:
                break
            self._cell_m = self._cell_m * 1.25
        return np.asarray(alive[winners[np.argsort(score[winners], kind="stable")[:width]]])

    def _end_cost(self, front: _Front, margin_m: float) -> Floats:
        bounds, stakes = self._problem.bounds, self._stakes
        short_m = np.maximum(self._problem.even_m(bounds.end_m) + margin_m - front.level_m, 0)
        return short_m @ np.where(bounds.end_is_firm, stakes.end_per_m * MILD, stakes.aim_per_m)

    def _closing_cost(self, front: _Front) -> Floats:
        stakes, cost = self._stakes, self._end_cost(front, 0.0)
        if self._problem.repeats:
            starts = front.starts + np.maximum(self._before - front.count, 0)
            cost += np.maximum(starts - self._allowed_starts[-1], 0).sum(axis=1) * stakes.duty_each
        return np.asarray(cost)

    def _starts_by_step(self, pumps: list[Link]) -> Floats:
        allowed = np.full(self._problem.steps, np.inf)
        for rule in duty.rules(self._problem, pumps):
            if rule.name == "starts":
                allowed = rule.most[np.searchsorted(rule.steps, np.arange(len(allowed)))]
        return allowed
