"""Raises a reducing valve's setting, or a booster's speed, as soon as a measured pressure is low.

A guard is a minimum for the command. It rises while the pressure stays low. Once there is pressure
to spare, it falls step by step until it is below the planned value.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pumpwright.control.bounds import Bound, Bounds, Priority
from pumpwright.control.inputs import Commands, ControlInputs
from pumpwright.control.level_guard import SETTLE_S
from pumpwright.model.config import WiredActuator

LOW_BY_M = 0.2  # a sensor's noise must not trip it where a plan runs right at the limit
_AIM_OVER_M = 1.0
_RAMP_S = 20.0  # from a command to its effect on the pressure
_SPEED_PER_M = 0.01  # head goes as the square of speed, so this suits a lift of about 50 m


@dataclass(frozen=True)
class PressureGuard:
    value: float
    node: str
    set_s: float


def guard_pressures(
    inputs: ControlInputs, before: Mapping[str, PressureGuard], commands: Commands, bounds: Bounds
) -> dict[str, PressureGuard]:
    """The floors by valve or pump, given the commands that would otherwise stand."""
    config, snapshot = inputs.config, inputs.snapshot
    margins: dict[str, tuple[float, str]] = {}
    for node, (signal, min_m) in config.nodes.items():
        if signal in snapshot.values:
            margin = snapshot.values[signal] - min_m, node
            for link in config.influence.pressure_links.get(node, ()):
                margins[link] = min(margins.get(link, margin), margin)
    guards = {}
    for link, actuator in config.actuators.items() if margins or before else ():
        if bounds.against(link, actuator.high) > Priority.PRESSURE_GUARD:
            continue  # or its floor would rise to no effect
        guard, wanted = before.get(link), commands[link].value
        if link not in margins:
            # With the sensor gone, it cannot be known that a floor is safe to lower.
            guard = guard if guard and guard.node in config.nodes else None
        elif margins[link][0] < -LOW_BY_M:
            guard = _raise(inputs, actuator, guard, wanted, *margins[link])
        elif guard:
            guard = _lower(actuator, guard, wanted, margins[link][0], snapshot.steady_s)
        if guard:
            guards[link] = guard
    return guards


def pressure_bounds(guards: Mapping[str, PressureGuard]) -> Iterator[Bound]:
    for link, guard in guards.items():
        yield Bound(
            link, Priority.PRESSURE_GUARD, f"pressure guard: {guard.node} is low", guard.value
        )


def _per_m(actuator: WiredActuator) -> float:
    return 1.0 if actuator.kind == "prv" else _SPEED_PER_M


def _raise(
    inputs: ControlInputs,
    actuator: WiredActuator,
    guard: PressureGuard | None,
    wanted: float,
    margin_m: float,
    node: str,
) -> PressureGuard | None:
    now_s, state = inputs.snapshot.steady_s, inputs.plant.actuators[actuator.name]
    if guard and now_s - guard.set_s < _RAMP_S:
        return guard
    present = max(state.value or 0.0, guard.value if guard else 0.0) or wanted
    return PressureGuard(
        actuator.clamp(present + (_AIM_OVER_M - margin_m) * _per_m(actuator)), node, now_s
    )


def _lower(
    actuator: WiredActuator, guard: PressureGuard, wanted: float, margin_m: float, now_s: float
) -> PressureGuard | None:
    if now_s - guard.set_s < SETTLE_S:
        return guard
    if guard.value <= wanted:
        return None
    if margin_m < 2 * _AIM_OVER_M:
        return guard
    value = guard.value - (margin_m - _AIM_OVER_M) / 2 * _per_m(actuator)
    return PressureGuard(value, guard.node, now_s) if value > max(wanted, actuator.low) else None
