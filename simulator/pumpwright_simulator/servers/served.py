"""What the servers ask of a plant, and how its values become a device's numbers."""

from collections.abc import Mapping
from typing import Protocol

from pumpwright_adapters.scalars import Scalar, to_device
from pumpwright_adapters.signals import DeviceError, Reading, Signal
from pumpwright_adapters.tags import Tag


class Served(Protocol):
    def read(self) -> Mapping[Signal, Reading]:
        """Every signal, commands too. Called at each request."""

    def write(self, signal: Signal, value: float) -> None: ...


def raw_of(
    readings: Mapping[Signal, Reading], signal: Signal, tag: Tag, scalar: Scalar
) -> float | None:
    """The number that the device shows, or None if it has no good one."""
    reading = readings.get(signal)
    if reading is None or reading.value is None:
        return None
    # Noise takes an idle meter below zero, where an unsigned register stops.
    for value in (reading.value, max(reading.value, 0.0)):
        try:
            return to_device(signal, tag, scalar, value)
        except DeviceError:
            continue
    return None
