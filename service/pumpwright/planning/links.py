"""The pumps and valves that a plan controls, in one shape, and what each may do in each step.

A control is one number: a speed (0 is off), 1 or 0 for a switch, or a pressure setting in m.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pumpwright.planning.plan import Plan
from pumpwright.planning.request import HORIZON, PlanRequest, PumpHistory
from pumpwright_adapters.epanet.network import Floats

Flags = NDArray[np.bool_]

MIN_FLOW_SHARE = 0.1  # of the curve's largest flow at that speed; below it a pump churns and heats


@dataclass(frozen=True)
class Link:
    """Two links are equal if the same rules bind them."""

    name: str = field(compare=False)
    kind: Literal["pump", "switch", "prv"]
    low: float = 1.0
    high: float = 1.0
    may_stop: bool = True
    max_change: float = math.inf
    max_starts: float = math.inf
    start_cost: float = 0.0
    min_run_h: float = 0.0
    min_rest_h: float = 0.0
    min_flow_lps: float = 0.0
    churn_flow_lps: float = 0.0  # at rated speed
    max_flow_lps: float = math.inf
    pump_index: int = field(default=-1, compare=False)  # among the network's pumps
    now: float | None = field(default=None, compare=False)
    since_h: float = field(default=-math.inf, compare=False)  # these count from the plan's start
    past_starts_h: tuple[float, ...] = field(default=(), compare=False)

    def least_flow_lps(self, speed: Floats) -> Floats:
        return np.maximum(self.min_flow_lps, self.churn_flow_lps * speed)

    def easy_flow_lps(self, speed: Floats) -> Floats:
        """Near its shut-off head, a small error in the model takes all of a pump's flow away."""
        return 2.5 * self.churn_flow_lps * speed


@dataclass(frozen=True)
class Choices:
    """By step and link."""

    low: Floats
    high: Floats
    may_run: Flags
    may_stop: Flags
    held: Flags

    def obeyed(self, controls: Floats) -> Floats:
        """The nearest controls that are allowed."""
        running = ((controls > 0) | ~self.may_stop) & self.may_run
        return np.where(running, np.clip(controls, self.low, self.high), 0.0)


def scheduled_links(request: PlanRequest) -> tuple[Link, ...]:
    file = request.site.settings
    return (*(_pump(request, n) for n in file.pumps), *(_valve(request, n) for n in file.valves))


def choices(request: PlanRequest, links: Sequence[Link]) -> Choices:
    steps = len(request.edges) - 1
    low, high, may_stop = (
        np.tile([getattr(link, key) for link in links], (steps, 1))
        for key in ("low", "high", "may_stop")
    )
    may_run, held = np.ones_like(may_stop), np.zeros_like(may_stop)
    columns = {link.name: index for index, link in enumerate(links)}
    for hold in request.holds:
        if hold.link in columns:
            cells = touched(request.edges, hold.start, hold.end), columns[hold.link]
            off = hold.value == 0 and links[cells[1]].kind != "prv"
            held[cells], may_run[cells], may_stop[cells] = True, not off, off
            if not off:
                low[cells] = high[cells] = hold.value
    return Choices(low, high, may_run, may_stop, held)


def touched(edges: Sequence[datetime], start: datetime | None, end: datetime | None) -> Flags:
    """The steps that overlap a span of time, which may be open at either end."""
    return np.array(
        [(start is None or start < b) and (end is None or a < end) for a, b in pairwise(edges)]
    )


def shifted(plan: Plan, edges: Sequence[datetime], links: Sequence[Link]) -> Floats:
    """A plan's controls on other steps. Past its end, its day begins again."""
    steps = []
    for start, end in pairwise(edges):
        middle = start + (end - start) / 2
        step = plan.step_at(middle)
        again = plan.step_at(plan.end - HORIZON + (middle - plan.end) % HORIZON)
        steps.append(step if step is not None else again or 0)
    series = {name: pump.speed for name, pump in plan.pumps.items()} | dict(plan.valves)
    columns = [
        np.take(series[link.name], steps) if link.name in series else np.full(len(steps), link.high)
        for link in links
    ]
    return np.array(columns, dtype=float).T


def _pump(request: PlanRequest, name: str) -> Link:
    pump, network = request.site.settings.pumps[name], request.site.network
    history = request.running.pumps.get(name) if request.running else None
    past = history or PumpHistory(0.0)

    def hours(moment: datetime) -> float:
        return min((moment - request.edges[0]) / timedelta(hours=1), 0.0)

    return Link(
        name=name,
        kind="pump",
        low=pump.min_speed,
        high=pump.max_speed,
        may_stop=not pump.always_on,
        max_change=pump.max_speed_change or math.inf,
        max_starts=math.inf if pump.max_starts_per_day is None else pump.max_starts_per_day,
        start_cost=pump.start_cost,
        min_run_h=pump.min_run_minutes / 60,
        min_rest_h=pump.min_rest_minutes / 60,
        min_flow_lps=pump.min_flow_lps or 0.0,
        churn_flow_lps=max(MIN_FLOW_SHARE * network.pumps[name].largest_flow_lps, 1e-3),
        max_flow_lps=pump.max_flow_lps or math.inf,
        pump_index=list(network.pumps).index(name),
        now=history.speed if history else None,
        since_h=hours(past.since) if past.since else -math.inf,
        past_starts_h=tuple(hours(start) for start in past.starts),
    )


def _valve(request: PlanRequest, name: str) -> Link:
    valve = request.site.settings.valves[name]
    now = request.running.valves.get(name) if request.running else None
    if valve.min_setting_m is None or valve.max_setting_m is None:
        return Link(name, "switch", now=now)
    return Link(
        name,
        "prv",
        low=max(valve.min_setting_m, 1e-9),  # a control of 0 means off
        high=max(valve.max_setting_m, 1e-9),
        may_stop=False,
        max_change=valve.max_change_m or math.inf,
        now=now,
    )
