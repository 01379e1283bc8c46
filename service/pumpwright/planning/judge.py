"""Holds a simulated schedule against every limit. Each limit is one small function."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from pumpwright.planning import costs, duty
from pumpwright.planning.plant import Trajectory
from pumpwright.planning.problem import Problem
from pumpwright.planning.stakes import Stakes
from pumpwright_adapters.epanet.network import Floats

# Below these, a miss is the solver's own noise.
_NOISE_M, _NOISE_PRESSURE_M, _NOISE_SHARE = 0.001, 0.01, 0.001
_DEEPEST_M = 50.0  # a node that is cut off shows a pressure of minus millions
_BRIEF_S = 60


@dataclass(frozen=True)
class Miss:
    """How far one kind of limit is missed, by step and by tank, node or pump."""

    limit: str
    ids: Sequence[str]
    amount: Floats
    price: Floats | float
    noise: Floats | float = np.inf  # what may be missed and not reported; all, for a mere aim
    first_step: int = 0

    def __str__(self) -> str:
        step, column = np.unravel_index(self.amount.argmax(), self.amount.shape)
        return f"{self.limit} {self.ids[int(column)]} {self.amount.max():.3g} in step {step}"

    @property
    def broken(self) -> bool:
        return bool((self.amount > self.noise).any())


@dataclass(frozen=True)
class Verdict:
    controls: Floats
    run: Trajectory
    cost: float  # with the weight of energy and CO2
    misses: tuple[Miss, ...]
    penalty: float
    mild_penalty: float  # about what it would cost to mend the misses, if they are small
    breach: float  # the part of the penalty that is for limits, not for aims
    sound: bool

    def __str__(self) -> str:
        worst = {m.limit: m for m in sorted(self.misses, key=lambda m: m.amount.max()) if m.broken}
        broken = "".join(f", {miss}" for miss in worst.values())
        return f"cost {self.cost:.3f}, merit {self.merit:.3f}{broken}"

    @property
    def merit(self) -> float:
        return self.cost + self.penalty

    @property
    def mild_merit(self) -> float:
        return self.cost + self.mild_penalty

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better, and any sound plan is better than any other."""
        return not self.sound, self.merit


class Judge:
    def __init__(self, problem: Problem, stakes: Stakes) -> None:
        self.problem, self.stakes = problem, stakes
        self._tanks = tuple(problem.site.tanks)
        self._rules = [duty.rules(problem, [link]) for link in problem.links]

    def __call__(self, controls: Floats, run: Trajectory) -> Verdict:
        checks = (
            self._levels,
            self._reserves,
            self._end_levels,
            self._turnover,
            self._pressures,
            self._pressure_reserves,
            self._flows,
            self._duty,
            self._ramps,
            self._station_power,
            self._sources,
            self._balance,
            self._dither,
        )
        misses = tuple(m for check in checks for m in check(controls, run) if m.amount.any())
        priced = [miss.amount * miss.price for miss in misses]
        mild = (
            p.sum() if np.all(np.isinf(m.noise)) else p.max(axis=0).sum() / 20
            for m, p in zip(misses, priced, strict=True)
        )
        return Verdict(
            controls=controls,
            run=run,
            cost=costs.money(self.problem, controls, run) + costs.weighting(self.problem, run),
            misses=misses,
            penalty=float(sum(p.sum() for p in priced)),
            mild_penalty=float(sum(mild)),
            breach=float(sum(p.sum() for m, p in zip(misses, priced, strict=True) if m.broken)),
            sound=not any(miss.broken for miss in misses),
        )

    def _levels(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        """A tank that starts outside a limit is at no fault while it makes its way back."""
        bounds, stakes = self.problem.bounds, self.stakes
        for limit, sign, edge_m, within_m, price in (
            ("min_level", 1, bounds.low_m, run.lowest_level_m, stakes.low_per_m),
            ("max_level", -1, bounds.high_m, run.highest_level_m, stakes.high_per_m),
        ):
            at_edges = sign * (edge_m - run.level_m)
            inside = np.minimum(sign * edge_m[:-1], sign * edge_m[1:]) - sign * within_m
            amount = np.maximum(np.maximum(at_edges[1:], inside), 0)
            still_out = np.logical_and.accumulate(at_edges > 0)
            returning = still_out[:-1] & (~still_out[-1] | (at_edges[0] <= 0.011))
            yield Miss(limit, self._tanks, amount, price, _NOISE_M + returning * at_edges[0])

    def _reserves(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        if not self.problem.repeats:
            bounds = self.problem.bounds
            outside = np.maximum(bounds.easy_low_m - run.level_m, run.level_m - bounds.easy_high_m)
            yield Miss(
                "reserve", self._tanks, np.maximum(outside[1:], 0), self.stakes.reserve_per_m
            )

    def _end_levels(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        bounds, last = self.problem.bounds, self.problem.steps - 1
        short = np.maximum(bounds.end_m - run.level_m[-1:], 0)
        firm = bounds.end_is_firm
        yield Miss("end_level", self._tanks, short * firm, self.stakes.end_per_m, _NOISE_M, last)
        yield Miss("end_aim", self._tanks, short * ~firm, self.stakes.aim_per_m)

    def _turnover(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        if (wanted_m := self.problem.bounds.swing_m).any():
            swing_m = np.ptp(self.problem.even_m(run.level_m), axis=0, keepdims=True)
            short, last = np.maximum(wanted_m - swing_m, 0), self.problem.steps - 1
            yield Miss("turnover", self._tanks, short, self.stakes.level_per_m, _NOISE_M, last)

    def _pressures(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        """Each step is priced by its worst node, so that a network's size does not weigh."""
        short = np.clip(self.problem.min_pressure_m - run.lowest_pressure_m, 0, _DEEPEST_M)
        if short.any():
            worst = np.arange(short.shape[1]) == short.argmax(axis=1)[:, None]
            price = self.stakes.pressure_per_m * worst
            yield Miss("pressure", self.problem.pressure_nodes, short, price, _NOISE_PRESSURE_M)

    def _pressure_reserves(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        problem = self.problem
        if problem.pressure_reserve_m is not None:
            short = problem.min_pressure_m + problem.pressure_reserve_m - run.lowest_pressure_m
            worst = np.minimum(short, _DEEPEST_M).max(axis=1, initial=0.0, keepdims=True)
            yield Miss("pressure_reserve", ["network"], worst, self.stakes.pressure_reserve_per_m)

    def _flows(self, controls: Floats, run: Trajectory) -> Iterator[Miss]:
        for link, speed in zip(self.problem.links, controls.T, strict=True):
            if link.kind != "pump":
                continue
            lowest_lps = np.where(speed > 0, run.lowest_flow_lps[:, link.pump_index], np.inf)
            short = np.maximum(link.least_flow_lps(speed) - lowest_lps, 0)[:, None]
            yield Miss("min_flow", [link.name], short, self.stakes.starved_per_lps(link), 0.0)
            if self.problem.wary:
                weak = np.maximum(link.easy_flow_lps(speed) - lowest_lps, 0)[:, None]
                yield Miss("weak_flow", [link.name], weak, self.stakes.weak_per_lps(link))
            if link.max_flow_lps < np.inf:
                over = run.highest_flow_lps[:, link.pump_index] - link.max_flow_lps
                yield self._by_share("max_flow", link.name, over, link.max_flow_lps)

    def _duty(self, controls: Floats, _: Trajectory) -> Iterator[Miss]:
        for link, rules, each in zip(self.problem.links, self._rules, controls.T, strict=True):
            for rule in rules:
                amount = np.zeros((self.problem.steps, 1))
                amount[rule.steps, 0] = duty.excess(self.problem, link, rule, 1.0 * (each > 0))
                yield Miss(rule.name, [link.name], amount, self.stakes.duty_each, 0.5)

    def _ramps(self, controls: Floats, _: Trajectory) -> Iterator[Miss]:
        for link, each in zip(self.problem.links, controls.T, strict=True):
            if link.max_change < np.inf:
                before = np.append(each[-1] if self.problem.repeats else link.now or 0.0, each[:-1])
                over = (np.abs(each - before) - link.max_change) * (each > 0) * (before > 0)
                yield self._by_share("ramp", link.name, over, link.max_change)

    def _station_power(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        for name, station in self.problem.site.settings.stations.items():
            if station.max_power_kw:
                drawn_kw = run.highest_power_kw @ self.problem.among_pumps(station.pumps)
                over_kw = drawn_kw - station.max_power_kw
                yield self._by_share("station_power", name, over_kw, station.max_power_kw)

    def _sources(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        for index, name, hours, most_m3 in source_allowances(self.problem):
            over_m3 = np.array([[max(run.source_lps[:, index] @ hours * 3.6 - most_m3, 0)]])
            noise_m3, last = max(_NOISE_SHARE * most_m3, 0.1), int(np.flatnonzero(hours)[-1])
            yield Miss("source", [name], over_m3, self.stakes.source_per_m3, noise_m3, last)

    def _balance(self, _: Floats, run: Trajectory) -> Iterator[Miss]:
        if run.unbalanced_s.sum() > _BRIEF_S:
            minutes = run.unbalanced_s[:, None] / 60
            yield Miss("unbalanced", ["network"], minutes, self.stakes.day / 100, 0.0)

    def _dither(self, controls: Floats, _: Trajectory) -> Iterator[Miss]:
        if self.problem.previous is not None:
            names = [link.name for link in self.problem.links]
            yield Miss("dither", names, dither(self.problem, controls), self.stakes.dither_each)

    def _by_share(self, limit: str, name: str, over: Floats, scale: float) -> Miss:
        amount = np.maximum(over, 0)[:, None]
        noise = _NOISE_SHARE * scale
        return Miss(limit, [name], amount, self.stakes.per_share / scale, noise)


def dither(problem: Problem, controls: Floats) -> Floats:
    """How far the next hours depart from the last plan: 1 for a start or a stop, less for a speed.

    `controls` may have axes between the step and the link.
    """
    if problem.previous is None:
        return np.zeros_like(controls)
    between = tuple(range(1, controls.ndim - 1))
    previous, high = (np.expand_dims(a, between) for a in (problem.previous, problem.choices.high))
    flipped = (controls > 0) != (previous > 0)
    moved = np.where(flipped, 1.0, np.abs(controls - previous) / high / 2)
    return np.asarray(moved * np.expand_dims(problem.soon, (*between, -1)))


def source_allowances(problem: Problem) -> Iterator[tuple[int, str, Floats, float]]:
    """Each capped source's index and name, the hours that count by step, and the m3 allowed."""
    request = problem.request
    for index, (name, source) in enumerate(problem.site.settings.sources.items()):
        if source.max_m3_per_day is None:
            continue
        yield index, name, problem.hours, source.max_m3_per_day
        if request.running and (drawn_m3 := request.running.drawn_today_m3.get(name)):
            zone = problem.site.timezone
            tomorrow = request.edges[0].astimezone(zone).date() + timedelta(days=1)
            left_h = problem.hours_to(datetime.combine(tomorrow, time(), zone))
            today_h = np.clip(left_h - problem.edge_hours[:-1], 0, problem.hours)
            yield index, name, today_h, max(source.max_m3_per_day - drawn_m3, 0.0)
