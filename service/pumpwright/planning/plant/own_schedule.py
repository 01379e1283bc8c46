"""Turns what a plant's own controls do into a schedule of whole steps, which a plan can be."""

from collections.abc import Callable, Mapping

import numpy as np

from pumpwright.model.session import EpanetSession
from pumpwright.planning.plant.pace import Pace
from pumpwright.planning.problem import Problem
from pumpwright_adapters.units import Floats

_MAX_EVENTS = 20  # in a step, beside one for each link; controls that chatter stop there
_FULL_M = 0.001  # this near its top, a tank may have shut its inlet against a running pump


def own_positions(problem: Problem) -> dict[str, float]:
    """Between its two switching levels, a PLC leaves a link running or stopped, as it finds it."""
    links, positions = problem.site.network.links, {}
    switched = {control.link for control in problem.site.network.level_controls}
    for link in problem.links:
        if link.name in switched and link.kind != "prv":
            is_on = links[link.name].initially_open if link.now is None else link.now > 0
            speed = links[link.name].initial_setting if link.kind == "pump" else 0.0
            positions[link.name] = (speed or 1.0) * is_on
    return positions


def follow_own_controls(
    problem: Problem,
    follower: EpanetSession,
    begin_step: Callable[[EpanetSession, int], int],
    max_step_s: int,
    pace: Pace,
) -> Floats:
    """In each step, it runs every link that they would run in any part of that step.

    So a tank falls no lower than they let it. Where that would fill one, it runs only
    those that they would leave running. `begin_step` sets the demand, and returns the seconds.
    """
    site, bounds = problem.site, problem.bounds
    links, own = site.scheduled.items(), EpanetSession(site, left_alone=site.scheduled)
    schedule, level_m = np.zeros((problem.steps, len(links))), bounds.first_m
    positions: Mapping[str, float] = own_positions(problem)
    follower.reset()
    with own.engine as engine:
        for step in range(problem.steps):
            span_s = begin_step(own, step)
            engine.set_levels(level_m)
            for link, position in positions.items():
                engine.set_position(link, position)
            events = 1 if pace.is_overdue else _MAX_EVENTS + len(links)
            solves = engine.run(
                span_s, span_s, lambda _: [engine.control(*k) for k in links], events
            )
            seen = np.array([controls for controls, _ in solves])
            for controls in np.unique([seen.max(axis=0), seen[-1]], axis=0)[::-1]:
                schedule[step] = controls
                schedule = problem.control_bounds.clamp(schedule)
                begin_step(follower, step)
                follower.engine.set_levels(level_m)
                follower.set_controls(schedule[step].tolist())
                step_s = span_s if pace.is_overdue else max_step_s
                for _ in follower.engine.run(span_s, step_s, bool, events + span_s / step_s):
                    pass
                after_m = follower.engine.levels_m()
                if (
                    after_m < np.maximum(bounds.high_m[step + 1] - _FULL_M, level_m + _FULL_M)
                ).all():
                    break
            planned = dict(zip(site.scheduled, schedule[step].tolist(), strict=True))
            level_m, positions = after_m, {link: planned[link] for link in positions}
    return schedule
