"""Which plans may be adopted, and the alarms that an adopted plan raises."""

import math
from collections.abc import Iterator
from datetime import timedelta

from pumpwright.control.alarms import Condition
from pumpwright.control.inputs import ActivePlan
from pumpwright.model.config import PlantConfig
from pumpwright.planning.constraints.base import all_limits
from pumpwright.planning.constraints.pressure import PressureLimits
from pumpwright.planning.plan import Plan

_SAFE_FOR = timedelta(hours=2)
_SAFE_WITHIN_M = 0.02


def covers_equipment(plan: Plan, config: PlantConfig) -> bool:
    file = config.site.settings
    planned = plan.pumps.keys(), plan.valves.keys(), plan.tanks.keys()
    return planned == (file.pumps.keys(), file.valves.keys(), config.tanks.keys())


def refusal_of(plan: object, config: PlantConfig) -> str | None:
    """Why the planner's answer cannot be adopted, if it cannot."""
    if not isinstance(plan, Plan):
        return "it found no plan"
    if not covers_equipment(plan, config):
        return "its plan is for other equipment"
    series = [*(pump.speed for pump in plan.pumps.values()), *plan.valves.values()]
    if any(len(each) != len(plan.edges) - 1 or not math.isfinite(sum(each)) for each in series):
        return "its plan is incomplete"
    return None


def safe_for_now(plan: Plan) -> bool:
    """Whether a re-checked plan keeps the limits until well after the next check."""
    until = plan.start + _SAFE_FOR
    count = sum(edge <= until for edge in plan.edges)
    return not any(
        s.limit == PressureLimits.PRESSURE.id and s.time <= until for s in plan.shortfalls
    ) and all(
        low_m - _SAFE_WITHIN_M <= level_m <= high_m + _SAFE_WITHIN_M
        for tank in plan.tanks.values()
        for level_m, low_m, high_m in list(
            zip(tank.level_m, tank.min_level_m, tank.max_level_m, strict=True)
        )[1:count]
    )


def plan_conditions(active: ActivePlan) -> Iterator[Condition]:
    if active.plan.price_estimated[:1] == (True,):
        message = "The price file has run out, so plans use estimated prices. Update it."
        yield Condition("prices", "warning", message, clear_s=0)
    for shortfall in () if active.rechecked else active.plan.shortfalls:
        if severity := all_limits()[shortfall.limit].value.severity:
            message = (
                f"No plan meets every limit, so the least bad is used. {shortfall.message}."
                " Check for failed pumps, overrides, and limits that are too tight."
            )
            yield Condition("shortfall", severity, message, clear_s=0)
            return
