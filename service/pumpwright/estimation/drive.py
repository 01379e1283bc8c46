"""Learns the speed that a drive really gives for a setpoint, and the least at which it lifts.

Plans are made in true speeds. The drive's error is taken to be a straight line between its lowest
and its highest setpoint, and is fitted by normalised least mean squares.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.model.actuators import Actuator
from pumpwright_adapters.units import DAY_S

SAME_SPEED = 0.02  # about a motor's slip
MAX_ERROR = 0.15  # of a speed tag whose zero and span are only a little out
_LEARNING_S = 30.0


@dataclass(frozen=True)
class Drive:
    errors: tuple[float, float] = (0.0, 0.0)  # the speed less the setpoint, at each end
    speed: float = 0.0  # as last read
    steady_s: float = 0.0  # since when it has stayed near that
    min_speed: float = 0.0  # a little slower, the pump lifted nothing
    min_speed_s: float = 0.0

    def speed_range(self, pump: Actuator) -> tuple[float, float]:
        """The true speeds that it can give, within the pump's own range."""
        low, high = self._ends(pump)
        high = min(high, pump.high)
        return min(max(low, pump.low, self.min_speed), high), high

    def speed_at(self, pump: Actuator, setpoint: float) -> float:
        return setpoint and float(np.interp(setpoint, (pump.low, pump.high), self._ends(pump)))

    def setpoint_for(self, pump: Actuator, speed: float) -> float:
        speed, ends = speed and max(speed, self.min_speed), self._ends(pump)
        if not speed or ends == (pump.low, pump.high):
            return pump.clamp(speed)
        return pump.clamp(round(float(np.interp(speed, ends, (pump.low, pump.high))), 3))

    def _ends(self, pump: Actuator) -> tuple[float, float]:
        low, high = (round(error, 2) if abs(error) > SAME_SPEED else 0.0 for error in self.errors)
        return pump.low + low, max(pump.high + high, pump.low + low)


def follow_drive(
    pump: Actuator, drive: Drive, speed: float | None, setpoint: float, seconds: float, now_s: float
) -> Drive:
    """`setpoint` is 0 unless it is in force, and the `speed` that is read can be believed."""
    if drive.min_speed and now_s - drive.min_speed_s > DAY_S:
        drive = replace(drive, min_speed=0.0)
    if speed is None:
        return drive
    if abs(speed - drive.speed) > SAME_SPEED / 2:
        return replace(drive, speed=speed, steady_s=now_s)
    is_settled = now_s - drive.steady_s >= _LEARNING_S and abs(speed - setpoint) <= MAX_ERROR
    if not (setpoint and is_settled and pump.low < pump.high):
        return drive
    (low, high), share = drive.errors, (setpoint - pump.low) / (pump.high - pump.low)
    innovation = speed - setpoint - (1 - share) * low - share * high
    step = (1 - math.exp(-seconds / _LEARNING_S)) * innovation / ((1 - share) ** 2 + share**2)
    return replace(drive, errors=(low + (1 - share) * step, high + share * step))


def faster(pump: Actuator, drive: Drive, setpoint: float, now_s: float) -> Drive | None:
    """After it has lifted nothing at this setpoint. None if nothing faster is left to try."""
    speed = min(drive.speed_at(pump, setpoint) + (pump.high - pump.low) / 2, pump.high)
    if setpoint >= pump.high or speed <= drive.min_speed:
        return None
    return replace(drive, min_speed=speed, min_speed_s=now_s)
