"""The PLC's side of the hand-over: command registers, permits and watchdogs."""

import math
from collections.abc import Callable, Collection

from pumpwright_adapters.signals import COMMANDS, Signal
from pumpwright_simulator.plant_spec import HandoverSpec, PlantSpec


class Plc:
    """It obeys a station's registers while its heartbeat keeps changing and its permit is given.

    Otherwise the registers follow the plant, so that a controller can take over without a bump.
    With no heartbeat wired there is no watchdog, and it obeys from the first command on.
    It has no interlocks, which would hide a controller's mistakes.
    """

    def __init__(self, plant_spec: PlantSpec, watchdog_s: float) -> None:
        self._plant_spec, self._watchdog_s = plant_spec, watchdog_s
        self.registers = {signal: 0.0 for signal in plant_spec.signals if signal.name in COMMANDS}
        self._written_s: dict[Signal, int] = {}
        self._obeys_until_s: dict[Signal | None, float] = {}  # by heartbeat

    def write(self, signal: Signal, value: float, time_s: int) -> None:
        if signal not in self.registers or not math.isfinite(value):
            return
        if signal.name == "heartbeat" and value != self.registers[signal]:
            self._obeys_until_s[signal] = time_s + self._watchdog_s
        elif signal.name not in ("heartbeat", "alarm", "published"):
            self._obeys_until_s[None] = math.inf
        self.registers[signal], self._written_s[signal] = value, time_s

    def restart(self) -> None:
        self.registers = dict.fromkeys(self.registers, 0.0)
        self._written_s, self._obeys_until_s = {}, {}

    def seconds_left(self, handover: HandoverSpec, time_s: int) -> float:
        """Until its watchdog runs out."""
        return self._obeys_until_s.get(handover.heartbeat, -math.inf) - time_s

    def orders(self) -> dict[str, float]:
        """The position that the registers ask of each wired link."""
        orders = {}
        for name, pump in self._plant_spec.pumps.items():
            run = self.registers.get(Signal("pumps", name, "run"))
            setpoint = self.registers.get(Signal("pumps", name, "setpoint"))
            if run is not None or setpoint is not None:
                speed = pump.max_speed if setpoint is None else setpoint
                orders[name] = 0.0 if run == 0 else min(max(speed, 0.0), pump.max_speed)
        for signal, value in self.registers.items():
            if signal.group == "valves":
                orders[signal.id] = float(value > 0) if signal.name == "open" else max(value, 0.0)
        return orders

    def follow(
        self, position: Callable[[str], float], obeyed: Collection[str], time_s: int
    ) -> None:
        """A command that has just been written is left for its heartbeat to arrive."""
        for signal in self.registers:
            is_local = signal.group in ("pumps", "valves") and signal.id not in obeyed
            if is_local and time_s - self._written_s.get(signal, -math.inf) >= self._watchdog_s:
                at = position(signal.id)
                self.registers[signal] = float(at > 0) if signal.name in ("run", "open") else at
