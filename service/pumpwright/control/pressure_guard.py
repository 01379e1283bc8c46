"""Raises a reducing valve's setting, or a booster's speed, as soon as a measured pressure is low.

It puts a floor under the valve. The floor rises while the pressure stays low, and once there is
pressure to spare it sinks step by step, until the plan no longer feels it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from pumpwright.control.layout import Actuator
from pumpwright.control.situation import Commands, Situation

LOW_BY_M = 0.2  # a sensor's noise must not trip it where a plan runs right at the limit
_AIM_OVER_M = 1.0
_SPARE_M = 2.0
_SETTLE_S, _EASE_S = 20.0, 300.0
_SPEED_PER_M = 0.01  # head goes as the square of speed, so this suits a lift of about 50 m


@dataclass(frozen=True)
class Floor:
    value: float
    node: str
    set_s: float


def guard_pressures(
    situation: Situation, before: Mapping[str, Floor], commands: Commands
) -> dict[str, Floor]:
    """The floors by valve or pump, given the commands that would otherwise stand."""
    layout, snapshot = situation.layout, situation.snapshot
    margins: dict[str, tuple[float, str]] = {}
    for node, (signal, least_m) in layout.nodes.items():
        if signal in snapshot.values:
            margin = snapshot.values[signal] - least_m, node
            for link in layout.roles.lifting.get(node, ()):
                margins[link] = min(margins.get(link, margin), margin)
    floors = {}
    for link, actuator in layout.actuators.items() if margins or before else ():
        if link in situation.orders.held or situation.picture.duties[link].fault:
            continue
        floor, wanted = before.get(link), commands[link].value
        if link not in margins:
            # With the sensor gone, it cannot be known that a floor is safe to lower.
            floor = floor if floor and floor.node in layout.nodes else None
        elif margins[link][0] < -LOW_BY_M:
            floor = _raised(situation, actuator, floor, wanted, *margins[link])
        elif floor:
            floor = _eased(actuator, floor, wanted, margins[link][0], snapshot.steady_s)
        if floor:
            floors[link] = floor
    return floors


def _per_m(actuator: Actuator) -> float:
    return 1.0 if actuator.kind == "prv" else _SPEED_PER_M


def _raised(
    situation: Situation,
    actuator: Actuator,
    floor: Floor | None,
    wanted: float,
    margin_m: float,
    node: str,
) -> Floor | None:
    now_s, duty = situation.snapshot.steady_s, situation.picture.duties[actuator.name]
    if (floor and now_s - floor.set_s < _SETTLE_S) or duty.resting(actuator, now_s):
        return floor
    present = max(duty.value or 0.0, floor.value if floor else 0.0) or wanted
    return Floor(
        actuator.nearest(present + (_AIM_OVER_M - margin_m) * _per_m(actuator)), node, now_s
    )


def _eased(
    actuator: Actuator, floor: Floor, wanted: float, margin_m: float, now_s: float
) -> Floor | None:
    if now_s - floor.set_s < _EASE_S:
        return floor
    if floor.value <= wanted:
        return None
    if margin_m < _SPARE_M:
        return floor
    value = floor.value - (margin_m - _AIM_OVER_M) / 2 * _per_m(actuator)
    return Floor(value, floor.node, now_s) if value > max(wanted, actuator.low) else None
