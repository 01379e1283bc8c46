"""Before a hand-back, returns the links that the plant's own controls never move.

A PLC that has no logic for a standby pump leaves it as it finds it. Left running, that pump would
overflow its tank. So a hand-back waits a few scans for these commands, wherever they can be sent.
"""

from collections.abc import Collection, Mapping

from pumpwright.control.handback import Handback, HandbackCause
from pumpwright.control.inputs import Command, ControlInputs

_CAN_WAIT = (
    HandbackCause.LEVEL_LOST,
    HandbackCause.ACTUATOR_NEEDED,
    HandbackCause.NO_MEANS,
    HandbackCause.NO_TANK,
    HandbackCause.LOW_PRESSURE,
    HandbackCause.WORSE_PLAN,
)


def waiting_stations(handbacks: Mapping[str, Handback], gone: Collection[str]) -> list[str]:
    """Those that are about to go back, and can still be commanded."""
    return [n for n, each in handbacks.items() if n not in gone and each.cause in _CAN_WAIT]


def parking_commands(inputs: ControlInputs, stations: Collection[str]) -> dict[str, Command]:
    """The model's own state, for these stations' links. A model with no controls tells nothing."""
    automatic, commands = inputs.config.site.network.automatic_links, {}
    links = [link for name in stations for link in inputs.config.handovers[name].links]
    for name in links if automatic else ():
        actuator, state = inputs.config.actuators[name], inputs.plant.actuators[name]
        if name in automatic or name in inputs.overrides.held or state.fault or actuator.loop:
            continue
        must_stay_off = state.resting(actuator, inputs.snapshot.steady_s)
        if actuator.default and (must_stay_off or state.out_of_starts(actuator)):
            continue
        value = actuator.default
        if actuator.kind == "prv":  # a lower setting may be what left the town short
            value = max(value, actuator.clamp(state.value or 0.0))
        commands[name] = Command(value, "as the PLC expects to find it")
    return commands


def is_parked(inputs: ControlInputs, commands: Mapping[str, Command]) -> bool:
    states = inputs.plant.actuators
    return all(
        states[name].value == command.value and states[name].unconfirmed_s is None
        for name, command in commands.items()
    )
