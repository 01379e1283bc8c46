"""How drives, pumps and valves differ from what they are told, and from what EPANET makes of it."""

from collections.abc import Mapping, Sequence

import numpy as np

from pumpwright_adapters.epanet.network import Pump
from pumpwright_simulator.faults import Fault, FaultKind, severity
from pumpwright_simulator.plant_spec import PumpSpec

_LARGEST_SPEED_LOSS = 0.1  # of a scaled drive's lowest setpoint
_SLOWEST_S = 300  # of a slow drive from rest to rated speed, and of a slow valve
_SHUT_OFF_SHARE = 0.4  # of the power at the duty point: usual for a radial pump
_USUAL_EFFICIENCY = 0.75  # EPANET's own, for a pump with no curve
_KW_PER_LPS_M = 9.81e-3


def drive_speed(name: str, pump: PumpSpec, setpoint: float, faults: Sequence[Fault]) -> float:
    """The speed at which the drive settles."""
    loss = _LARGEST_SPEED_LOSS * severity(faults, FaultKind.DRIVE_SCALED, name)
    if not loss or pump.min_speed >= pump.max_speed:
        return setpoint
    below_top = (pump.max_speed - setpoint) / (pump.max_speed - pump.min_speed)
    return setpoint * (1 - loss * min(below_top, 1.0))


def ramp_s(name: str, usual_s: float, faults: Sequence[Fault]) -> float:
    """From rest to rated speed."""
    return max(usual_s, _SLOWEST_S * severity(faults, FaultKind.DRIVE_SLOW, name))


def shut_off_kw(pump: Pump) -> float:
    """What the motor draws at rated speed with no flow. A pump of constant power has no curve."""
    if not pump.head_curve:
        return 0.0
    flow_lps, head_m = max(pump.head_curve, key=lambda point: point[0] * point[1])
    efficiency = _USUAL_EFFICIENCY
    if pump.efficiency_curve:
        efficiency = max(float(np.max(pump.efficiency_curve, axis=0)[1]), 1.0) / 100
    return _SHUT_OFF_SHARE * _KW_PER_LPS_M * flow_lps * head_m / efficiency


class SlowValves:
    """A slow valve stays where it is for some minutes after each new order."""

    def __init__(self) -> None:
        self._due: dict[str, tuple[float, int]] = {}  # each order, and when it takes effect

    @property
    def due_s(self) -> list[int]:
        return [time_s for _, time_s in self._due.values()]

    def waiting(
        self, orders: Mapping[str, float], faults: Sequence[Fault], time_s: int
    ) -> list[str]:
        """The valves that have yet to follow their orders."""
        before, self._due = self._due, {}
        for fault in faults:
            if fault.kind is FaultKind.VALVE_SLOW and (valve := fault.target) in orders:
                is_same = valve in before and before[valve][0] == orders[valve]
                due_s = time_s + round(_SLOWEST_S * abs(fault.size))
                self._due[valve] = before[valve] if is_same else (orders[valve], due_s)
        return [valve for valve, (_, due_s) in self._due.items() if time_s < due_s]
