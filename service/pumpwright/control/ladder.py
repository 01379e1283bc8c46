"""Where commands come from. Control stands on the highest rung that holds, at every scan.

    plan          the newest plan
    last_plan     the planner has failed; its last plan was re-checked from today's levels
    level_rules   there is no plan; pumps follow the levels, and no price counts
    plc           nothing is written and the heartbeat stops, so that the PLC takes over

`holding` is no step down. It leaves the plant as it is, for a first scan or an imminent plan.
"""

from collections.abc import Iterator, Mapping
from typing import Literal

from pumpwright.control.level_guard import Guard, moves_of, torn
from pumpwright.control.situation import Guidance, Situation
from pumpwright_adapters.signals import PERMIT

Rung = Literal["plan", "last_plan", "level_rules", "holding", "plc"]

NO_PERMIT = "the permit is withdrawn"
_NO_PRESSURE = "there is no plan, and level rules cannot keep up the pressure"
_SHORT_BY_M = 2.0


def source(situation: Situation, guidance: Guidance) -> Rung:
    """The rung that the planner's state allows."""
    if guidance.imminent:
        return "holding"
    if guidance.plan and guidance.plan.step_at(situation.snapshot.time) is not None:
        return "last_plan" if guidance.rechecked else "plan"
    return "level_rules"


def why_not(
    situation: Situation, rung: Rung, guards: Mapping[str, Guard], before: str | None
) -> str | None:
    """Why the plant must be left to the PLC, if it must. `before` is the last scan's answer.

    Level rules that have lost the pressure would lose it again, so that waits for a plan.
    """
    short = before == _NO_PRESSURE or situation.picture.expected.pressure_short_m > _SHORT_BY_M
    otherwise = _NO_PRESSURE if short and rung == "level_rules" else None
    return next(_reasons(situation, rung, guards), otherwise)


def _reasons(situation: Situation, rung: Rung, guards: Mapping[str, Guard]) -> Iterator[str]:
    snapshot, layout = situation.snapshot, situation.layout
    if not snapshot.values:
        yield "the plant gives no answer"
    if not snapshot.permitted:
        yield "the permit cannot be read" if PERMIT in snapshot.faults else NO_PERMIT
    yield from _lost_levels(situation)
    if all(
        snapshot.silent(each.switch or each.setpoint)
        or situation.picture.duties[name].fault == "deaf"
        for name, each in layout.actuators.items()
    ):
        yield "no pump or valve takes commands"
    yield from _runaways(situation, guards)
    if rung == "level_rules" and not any(vessel.steered for vessel in layout.vessels.values()):
        yield "there is no plan, and no tank to steer by"


def _lost_levels(situation: Situation) -> Iterator[str]:
    bridge_s = situation.layout.site.settings.control.bridge_minutes * 60
    for name, vessel in situation.layout.vessels.items():
        track = situation.picture.tracks.get(name)
        if not vessel.steered:
            continue
        if track is None:
            yield f"the level of {name} is not known"
        elif track.doubted_s is not None and (
            situation.snapshot.steady_s - track.doubted_s >= bridge_s or torn(situation, name)
        ):
            yield f"the level of {name} {track.fault}"


def _runaways(situation: Situation, guards: Mapping[str, Guard]) -> Iterator[str]:
    """A pump that a guard needs and cannot reach may still obey the PLC."""
    for tank, guard in guards.items():
        for move in moves_of(situation, tank, guard.side) if guard.urgency else ():
            duty = situation.picture.duties[move.link]
            if duty.fault in ("deaf", "unreachable") and bool(duty.value) != move.on:
                yield f"{tank} is {guard.side}, and {move.link} takes no commands"
