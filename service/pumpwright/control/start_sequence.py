"""Starts one pump at a time, which spares the supply its inrush and the mains their surge."""

import math
from collections.abc import Collection

from pumpwright.control.inputs import Command, Commands, ControlInputs

_JITTER_S = 0.5  # a scan that comes a moment early must not cost a whole scan


def sequence_starts(
    inputs: ControlInputs, commands: Commands, guarded: Collection[str]
) -> dict[str, Command]:
    """The starts that must wait. A pump with no tank beyond it goes first, and the plan's last."""
    states, actuators = inputs.plant.actuators, inputs.config.actuators
    starting = [
        name
        for name, command in commands.items()
        if actuators[name].kind == "pump"
        and command.value
        and not actuators[name].loop
        and not (states[name].value or states[name].fault)
    ]
    held = inputs.overrides.held
    starting.sort(key=lambda n: (bool(actuators[n].fills), n not in guarded, n not in held))
    now_s = inputs.snapshot.steady_s
    interval_s = inputs.config.site.settings.control.start_interval_seconds
    last_s = max((s.starts_s[-1] for s in states.values() if s.starts_s), default=-math.inf)
    waiting = {}
    for name in starting:
        cause = commands[name].cause
        if now_s < states[name].ready_s:
            waiting[name] = Command(0.0, f"waiting after power returned, to follow {cause}")
        elif now_s - last_s < interval_s - _JITTER_S:
            waiting[name] = Command(0.0, f"waiting for its turn to start, to follow {cause}")
        else:
            last_s = now_s
    return waiting
