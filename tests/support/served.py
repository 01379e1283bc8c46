"""The simplest plant that the simulator's servers can stand in front of."""

from pumpwright_adapters.signals import Quality, Reading, Signal

LEVEL = Signal("tanks", "T", "level")
DEMAND = Signal("zones", "Z", "demand")
RUN, SETPOINT, SPEED, AVAILABLE = (
    Signal("pumps", "P", name) for name in ("run", "setpoint", "speed", "available")
)


class Values:
    """Holds what is written to it. A value of None is a failed sensor."""

    def __init__(self, values):
        self.values = dict(values)
        self.writes = []

    def read(self):
        return {
            signal: Reading(value, Quality.BAD if value is None else Quality.GOOD)
            for signal, value in self.values.items()
        }

    def write(self, signal, value):
        self.values[signal] = value
        self.writes.append((signal, value))


def values_of(readings):
    return {signal: reading.value for signal, reading in readings.items()}
