"""Turns the commands of a station's pumps into the flow or pressure that they would give.

So the plan, the overrides and the guards act on such a station as they do on any other.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pumpwright.control.inputs import Commands, ControlInputs
from pumpwright.site.station_loops import StationLoop

_REFRESH_S = 600.0  # as levels and demand move, the same speeds give another flow and pressure


@dataclass(frozen=True)
class StationSetpoint:
    value: float  # in L/s or m; 0 stops the station
    speeds: tuple[float, ...]  # the commands that it stands for
    set_s: float


def station_setpoints(
    inputs: ControlInputs,
    commands: Commands,
    before: Mapping[str, StationSetpoint],
    output: Callable[[StationLoop, Mapping[str, float]], float],
) -> dict[str, StationSetpoint]:
    """By station. `output` asks the model. A setpoint stands for long enough to be confirmed."""
    now_s, setpoints = inputs.snapshot.steady_s, {}
    for name, loop in inputs.config.site.loops.items():
        speeds, last = tuple(commands[pump].value for pump in loop.pumps), before.get(name)
        lasts_s = max(_REFRESH_S, 3 * inputs.config.confirm_s)
        if last and last.speeds == speeds and now_s - last.set_s < lasts_s and last.value >= 0:
            setpoints[name] = last
            continue
        values = {link: command.value for link, command in commands.items()}
        value = output(loop, values) if any(speeds) else 0.0
        value = value if math.isnan(value) else min(max(value, 0.0), loop.max_value)
        setpoints[name] = StationSetpoint(value, speeds, now_s)
    return setpoints
