"""The fallback state machine: where the commands come from, and when the PLC gets the plant back.

    PLAN          the newest plan
    LAST_PLAN     the planner has failed, and its last plan was checked again from today's levels
    LEVEL_RULES   there is no plan, so pumps follow the tank levels whatever the price
    HOLDING       the plant stays as it is: for the first scan in control, or until a plan is ready
    PLC           nothing is written and the heartbeat stops, so that the PLC takes over

Each scan has one event, and `TRANSITIONS` gives the next state. Control always returns from PLC
through HOLDING, because the PLC lets go at the first heartbeat and must find nothing changed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum
from itertools import chain

from pumpwright.control.inputs import ControlInputs, PlanStatus
from pumpwright.control.level_guard import LevelGuard, is_ambiguous, moves_of
from pumpwright_adapters.signals import PERMIT

_PRESSURE_DEFICIT_M = 2.0


class ControlSource(StrEnum):
    PLAN = "plan"
    LAST_PLAN = "last_plan"
    LEVEL_RULES = "level_rules"
    HOLDING = "holding"
    PLC = "plc"


class FallbackEvent(Enum):
    """Each value is the state that the event normally leads to."""

    PLAN_READY = ControlSource.PLAN
    PLAN_RECHECKED = ControlSource.LAST_PLAN
    NO_PLAN = ControlSource.LEVEL_RULES
    PLAN_IMMINENT = ControlSource.HOLDING
    HANDBACK = ControlSource.PLC


TRANSITIONS: Mapping[tuple[ControlSource, FallbackEvent], ControlSource] = {
    **{(state, event): event.value for state in ControlSource for event in FallbackEvent},
    **{(ControlSource.PLC, event): ControlSource.HOLDING for event in FallbackEvent},
    (ControlSource.PLC, FallbackEvent.HANDBACK): ControlSource.PLC,
}


class HandbackCause(Enum):
    """Each value completes the sentence "The PLC is in control, because ..."."""

    STARTING = "Pumpwright has not scanned the plant yet"
    NO_ANSWER = "the plant gives no answer"
    PERMIT_UNREADABLE = "the permit cannot be read"
    PERMIT_WITHDRAWN = "the permit is withdrawn"
    LEVEL_LOST = "the level of {detail}"
    NO_ACTUATOR = "no pump or valve accepts commands"
    ACTUATOR_NEEDED = "{detail} does not accept commands"
    NO_TANK = "there is no plan, and no tank level to follow"
    LOW_PRESSURE = "there is no plan, and level rules cannot keep up the pressure"


@dataclass(frozen=True)
class Handback:
    cause: HandbackCause
    detail: str = ""

    def __str__(self) -> str:
        return self.cause.value.format(detail=self.detail)


def plan_event(inputs: ControlInputs, status: PlanStatus) -> FallbackEvent:
    """The event of this scan, unless there is a cause to hand back."""
    if status.imminent:
        return FallbackEvent.PLAN_IMMINENT
    if status.plan is None or status.plan.step_at(inputs.snapshot.time) is None:
        return FallbackEvent.NO_PLAN
    return FallbackEvent.PLAN_RECHECKED if status.rechecked else FallbackEvent.PLAN_READY


def find_handback(
    inputs: ControlInputs,
    event: FallbackEvent,
    guards: Mapping[str, LevelGuard],
    before: Handback | None,
) -> Handback | None:
    """Why the PLC must have the plant, if it must. `before` is the last scan's answer."""
    found = chain(
        _connection_causes(inputs), _level_causes(inputs), _actuator_causes(inputs, guards)
    )
    if (handback := next(found, None)) or event is not FallbackEvent.NO_PLAN:
        return handback
    if not any(tank.steered for tank in inputs.config.tanks.values()):
        return Handback(HandbackCause.NO_TANK)
    # After a hand-back for low pressure, stay with the PLC until a plan exists.
    low_pressure = Handback(HandbackCause.LOW_PRESSURE)
    is_low = inputs.plant.prediction.pressure_short_m > _PRESSURE_DEFICIT_M
    return low_pressure if is_low or before == low_pressure else None


def _connection_causes(inputs: ControlInputs) -> Iterator[Handback]:
    if not inputs.snapshot.values:
        yield Handback(HandbackCause.NO_ANSWER)
    if PERMIT in inputs.snapshot.faults:
        yield Handback(HandbackCause.PERMIT_UNREADABLE)
    if not inputs.snapshot.permitted:
        yield Handback(HandbackCause.PERMIT_WITHDRAWN)


def _level_causes(inputs: ControlInputs) -> Iterator[Handback]:
    bridge_s = inputs.config.site.settings.control.bridge_minutes * 60
    for name in (name for name, tank in inputs.config.tanks.items() if tank.steered):
        if (estimate := inputs.plant.levels.get(name)) is None:
            yield Handback(HandbackCause.LEVEL_LOST, f"{name} is not known")
        elif (since_s := estimate.suspect_since_s) is not None and (
            inputs.snapshot.steady_s - since_s >= bridge_s or is_ambiguous(inputs, name)
        ):
            yield Handback(HandbackCause.LEVEL_LOST, f"{name} {estimate.fault}")


def _actuator_causes(inputs: ControlInputs, guards: Mapping[str, LevelGuard]) -> Iterator[Handback]:
    states = inputs.plant.actuators
    if all(
        inputs.snapshot.silent(each.switch or each.setpoint) or states[name].fault == "write failed"
        for name, each in inputs.config.actuators.items()
    ):
        yield Handback(HandbackCause.NO_ACTUATOR)
    # A pump that a guard needs and cannot reach may still obey the PLC.
    for tank, guard in guards.items():
        for move in moves_of(inputs, tank, guard.side) if guard.urgency else ():
            state = states[move.link]
            if state.fault in ("write failed", "unreachable") and bool(state.value) != move.on:
                yield Handback(
                    HandbackCause.ACTUATOR_NEEDED, f"{tank} is {guard.side}, and {move.link}"
                )
