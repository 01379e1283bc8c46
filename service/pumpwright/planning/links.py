"""The scheduled links of one plan, with their recent past, and what each may do in each step.

A control is the value of one link in one step. A schedule is an array of them, by step and link.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from pumpwright.model.actuators import Actuator, actuators_of
from pumpwright.planning.plan import Plan
from pumpwright.planning.request import DAY, OperatingState, PlanRequest, PumpHistory
from pumpwright.site.site import Site
from pumpwright_adapters.units import HOUR, Flags, Floats

SHORTEST_DAY_H = 20.0  # a shorter part of a horizon has no daily duties
_MAX_LEAD_H = 48.0


@dataclass(frozen=True)
class ScheduledLink(Actuator):
    """An actuator at the start of a plan. Hours count from that start."""

    pump_index: int = field(default=-1, compare=False)  # among the network's pumps
    now: float | None = field(default=None, compare=False)
    since_h: float = field(default=-math.inf, compare=False)  # its last start or stop
    past_starts_h: tuple[float, ...] = field(default=(), compare=False)
    needs_exercise: bool = False
    is_ahead: bool = False  # it has run much longer than a like pump

    def required_flow_lps(self, speed: Floats) -> Floats:
        return np.maximum(self.min_flow_lps, self.thermal_min_flow_lps * speed)

    def preferred_flow_lps(self, speed: Floats) -> Floats:
        """Near its shut-off head, a small error in the model takes all of a pump's flow away."""
        return 2.5 * self.thermal_min_flow_lps * speed


@dataclass(frozen=True)
class ControlBounds:
    """By step and link."""

    low: Floats
    high: Floats
    may_run: Flags
    may_stop: Flags
    held: Flags
    requires: tuple[tuple[int, int], ...] = ()  # pairs of links: the first requires the second
    excludes: tuple[tuple[int, int], ...] = ()

    def clamp(self, controls: Floats) -> Floats:
        """The nearest controls that are allowed."""
        running = ((controls > 0) | ~self.may_stop) & self.may_run
        running &= ~self.breaks_interlock(running)
        running &= ~self.breaks_interlock(running)  # those that required a pump just stopped
        return np.where(running, np.clip(controls, self.low, self.high), 0.0)

    def breaks_interlock(self, controls: Floats | Flags) -> Flags:
        """The pumps that run and must not. Of two that exclude each other, it is the second."""
        running = controls > 0
        broken = np.zeros_like(running)
        for pump, required in self.requires:
            broken[..., pump] |= running[..., pump] & ~running[..., required]
        for first, second in self.excludes:
            broken[..., second] |= running[..., first] & running[..., second]
        return broken

    def allows(self, controls: Floats) -> Flags:
        """By step and case, for controls by step, case and link. Interlocks are not counted."""
        return np.asarray(
            np.where(controls > 0, self.may_run[:, None], self.may_stop[:, None]).all(axis=2)
        )


def scheduled_links(request: PlanRequest) -> tuple[ScheduledLink, ...]:
    return tuple(_with_past(request, actuator) for actuator in actuators_of(request.site))


def control_bounds(request: PlanRequest, links: Sequence[ScheduledLink]) -> ControlBounds:
    """The links' own ranges, narrowed by the request's holds."""
    steps = len(request.edges) - 1
    low = np.tile([link.low for link in links], (steps, 1))
    high = np.tile([link.high for link in links], (steps, 1))
    may_stop = np.tile([not link.always_on and link.kind != "prv" for link in links], (steps, 1))
    may_run, held = np.ones_like(may_stop), np.zeros_like(may_stop)
    columns = {link.name: index for index, link in enumerate(links)}
    for hold in request.holds:
        if hold.link in columns:
            cells = steps_overlapping(request.edges, hold.start, hold.end), columns[hold.link]
            off = hold.value == 0 and links[cells[1]].kind != "prv"
            held[cells], may_run[cells], may_stop[cells] = True, not off, off
            if not off:
                low[cells] = high[cells] = hold.value
    return _with_interlocks(ControlBounds(low, high, may_run, may_stop, held), request.site)


def _with_interlocks(bounds: ControlBounds, site: Site) -> ControlBounds:
    """Carries holds over to the pumps that they bind. Where they conflict, the stop stands."""
    column = list(site.scheduled).index
    requires, excludes = (
        sorted((column(pump), column(other)) for pump, others in each.items() for other in others)
        for each in (site.interlocks.requires, site.interlocks.excludes)
    )
    may_run, may_stop = bounds.may_run.copy(), bounds.may_stop.copy()
    for pump, required in requires:
        may_run[:, pump] &= bounds.may_run[:, required]
    for pump, excluded in excludes:
        may_run[:, excluded] &= may_stop[:, pump] | ~may_run[:, pump]
    may_stop |= ~may_run
    for pump, required in requires:
        may_stop[:, required] &= may_stop[:, pump]
    once = tuple(pair for pair in excludes if pair[0] < pair[1])
    return replace(
        bounds, may_run=may_run, may_stop=may_stop, requires=tuple(requires), excludes=once
    )


def steps_overlapping(
    edges: Sequence[datetime], start: datetime | None, end: datetime | None
) -> Flags:
    """The steps that overlap a span of time, which may be open at either end."""
    return np.array(
        [(start is None or start < b) and (end is None or a < end) for a, b in pairwise(edges)]
    )


def steps_by_day(edges: Sequence[datetime]) -> list[slice]:
    days = [(edge - edges[0]) // DAY for edge in edges[:-1]]
    return [slice(days.index(d), days.index(d) + days.count(d)) for d in dict.fromkeys(days)]


def shift_plan(plan: Plan, edges: Sequence[datetime], links: Sequence[ScheduledLink]) -> Floats:
    """A plan's controls on other steps. Past its end, its last day begins again."""
    steps = []
    for start, end in pairwise(edges):
        middle = start + (end - start) / 2
        step = plan.step_at(middle)
        again = plan.step_at(plan.end - DAY + (middle - plan.end) % DAY)
        steps.append(step if step is not None else again or 0)
    series = {name: pump.speed for name, pump in plan.pumps.items()} | dict(plan.valves)
    columns = [
        np.take(series[link.name], steps) if link.name in series else np.full(len(steps), link.high)
        for link in links
    ]
    return np.array(columns, dtype=float).T


def _with_past(request: PlanRequest, actuator: Actuator) -> ScheduledLink:
    def hours(moment: datetime) -> float:
        return min((moment - request.edges[0]) / HOUR, 0.0)

    link, state = ScheduledLink(**vars(actuator)), request.running or OperatingState()
    if link.kind != "pump":
        # A control of 0 means off, so a setting of 0 m is kept just above it.
        low, high = max(link.low, 1e-9), max(link.high, 1e-9)
        return replace(link, low=low, high=high, now=state.valves.get(link.name))
    link = replace(link, pump_index=list(request.site.network.pumps).index(link.name))
    if (past := state.pumps.get(link.name)) is None:
        return link
    past, (low, high) = _excused(request, link, past), past.speed_range or (link.low, link.high)
    since_h = hours(past.since) if past.since else -math.inf
    return replace(
        link,
        low=low,
        high=high,
        now=past.speed,
        since_h=since_h,
        past_starts_h=tuple(map(hours, past.starts)),
        needs_exercise=0 < request.site.settings.pumps[link.name].exercise_days < past.idle_days,
        is_ahead=any(
            past.run_hours > state.pumps[other].run_hours + _MAX_LEAD_H
            for other in _like_pumps(request.site, link.name)
            if other in state.pumps
        ),
    )


def _excused(request: PlanRequest, pump: Actuator, past: PumpHistory) -> PumpHistory:
    """A hold is not the plan's choice, so a run, rest or limit that it breaks does not count."""
    holds = [hold for hold in request.holds if hold.link == pump.name]
    now, owed = (
        request.edges[0],
        timedelta(seconds=pump.min_run_s if past.speed else pump.min_rest_s),
    )
    for hold in holds:
        start, switches = max(hold.start or now, now), bool(hold.value) != bool(past.speed)
        if switches and past.since and start < past.since + owed:
            past = replace(past, since=None)
        if hold.value and (switches or start > now) and len(past.starts) >= pump.max_starts:
            past = replace(past, starts=past.starts[len(past.starts) + 1 - int(pump.max_starts) :])
    return past


def _like_pumps(site: Site, name: str) -> list[str]:
    """Those with the same curve in the model, between the same two zones."""
    network = site.network
    if not (network.pumps[name].head_curve and site.settings.planning.share_run_hours):
        return []
    vertex_of = site.supply_graph.vertex_of

    def kind(pump: str) -> tuple[object, ...]:
        link = network.links[pump]
        return network.pumps[pump].head_curve, vertex_of[link.start], vertex_of[link.end]

    return [other for other in site.settings.pumps if kind(other) == kind(name)]
