"""What lies between the instruments and a controller: outstations, a gateway, and their delays."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from pumpwright_adapters.signals import QUANTITIES, Quality, Quantity, Reading, Signal
from pumpwright_simulator.faults import Fault, FaultKind
from pumpwright_simulator.plant_spec import PlantSpec

_NO_ROUTE = Reading(None, Quality.NO_ANSWER, detail="the outstation does not answer")
_MAX_PENDING = 10_000


@dataclass(frozen=True)
class TelemetrySettings:
    """The defaults are a perfect link."""

    write_delay_s: int = 0  # a write is answered at once, and lands this much later
    report_s: int = 0  # levels are reported this often, and held in between
    deadband_m: float = 0.0  # and only when they have moved this far


class Telemetry:
    def __init__(self, plant_spec: PlantSpec, settings: TelemetrySettings) -> None:
        self._plant_spec, self._settings = plant_spec, settings
        self._pending: deque[tuple[int, Signal, float]] = deque(maxlen=_MAX_PENDING)
        self._reported: dict[Signal, tuple[int, float]] = {}  # the last period, and its level

    @property
    def next_landing_s(self) -> int | None:
        return self._pending[0][0] if self._pending else None

    def send(self, signal: Signal, value: float, time_s: int) -> None:
        self._pending.append((time_s + self._settings.write_delay_s, signal, value))

    def landed(self, time_s: int) -> Iterator[tuple[Signal, float]]:
        while self._pending and self._pending[0][0] <= time_s:
            yield self._pending.popleft()[1:]

    def cut_off(self, faults: Iterable[Fault]) -> set[Signal]:
        """The signals behind outstations that are down."""
        places = {fault.target for fault in faults if fault.kind is FaultKind.OUTSTATION_DOWN}
        if not places:
            return set()
        for handover in self._plant_spec.handovers:
            if f"stations.{handover.station}" in places:
                places |= {f"pumps.{link}" for link in handover.links}
        return {s for s in self._plant_spec.signals if f"{s.group}.{s.id}" in places}

    def report(
        self, readings: Mapping[Signal, Reading], faults: Iterable[Fault], time_s: int
    ) -> dict[Signal, Reading]:
        reported = {signal: self._held(signal, each, time_s) for signal, each in readings.items()}
        return reported | dict.fromkeys(self.cut_off(faults), _NO_ROUTE)

    def _held(self, signal: Signal, reading: Reading, time_s: int) -> Reading:
        if QUANTITIES[signal.name] is not Quantity.LEVEL or reading.value is None:
            return reading
        period = time_s // (self._settings.report_s or 1)
        last_period, level_m = self._reported.get(signal, (None, reading.value))
        if period != last_period and not abs(reading.value - level_m) < self._settings.deadband_m:
            level_m = reading.value
        self._reported[signal] = period, level_m
        return replace(reading, value=level_m) if self._settings != _PERFECT else reading


_PERFECT = TelemetrySettings()
