"""Where the commands come from. Each scan uses the first of these that it can.

    PLAN          the newest plan
    LAST_PLAN     the planner has failed, and its last plan was checked again from today's levels
    LEVEL_RULES   there is no plan, so pumps follow the tank levels whatever the price
    HOLDING       the plant stays as it is: for the first scan in control, or until a plan is ready
    PLC           nothing is written and the heartbeat stops, so that the PLC takes over

Control always returns from PLC through HOLDING, because the PLC lets go at the first heartbeat and
must find nothing changed.
"""

from enum import StrEnum

from pumpwright.control.inputs import ControlInputs, PlanStatus


class ControlSource(StrEnum):
    PLAN = "plan"
    LAST_PLAN = "last_plan"
    LEVEL_RULES = "level_rules"
    HOLDING = "holding"
    PLC = "plc"

    @property
    def is_planned(self) -> bool:
        return self in (ControlSource.PLAN, ControlSource.LAST_PLAN)


def plan_source(inputs: ControlInputs, status: PlanStatus) -> ControlSource:
    """This scan's source, unless control is being taken over or handed back."""
    if status.imminent:
        return ControlSource.HOLDING
    if status.plan is None or status.plan.step_at(inputs.snapshot.time) is None:
        return ControlSource.LEVEL_RULES
    return ControlSource.LAST_PLAN if status.rechecked else ControlSource.PLAN
