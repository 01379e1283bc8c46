"""The fallback state machine: where the commands come from.

    PLAN          the newest plan
    LAST_PLAN     the planner has failed, and its last plan was checked again from today's levels
    LEVEL_RULES   there is no plan, so pumps follow the tank levels whatever the price
    HOLDING       the plant stays as it is: for the first scan in control, or until a plan is ready
    PLC           nothing is written and the heartbeat stops, so that the PLC takes over

Each scan has one event, and `TRANSITIONS` gives the next state. Control always returns from PLC
through HOLDING, because the PLC lets go at the first heartbeat and must find nothing changed.
"""

from collections.abc import Mapping
from enum import Enum, StrEnum

from pumpwright.control.inputs import ControlInputs, PlanStatus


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


def plan_event(inputs: ControlInputs, status: PlanStatus) -> FallbackEvent:
    """The event of this scan, unless there is a cause to hand back."""
    if status.imminent:
        return FallbackEvent.PLAN_IMMINENT
    if status.plan is None or status.plan.step_at(inputs.snapshot.time) is None:
        return FallbackEvent.NO_PLAN
    return FallbackEvent.PLAN_RECHECKED if status.rechecked else FallbackEvent.PLAN_READY
