"""The one gate: the rules on what may be written to the plant. It trusts no decision."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pumpwright.control.decide import Decision
from pumpwright.control.inputs import ControlInputs
from pumpwright.model.config import WiredActuator
from pumpwright_adapters.signals import ALARM, HEARTBEAT, Reading, Signal

MAX_BEATS = 32767  # fits a signed 16-bit register
_EXACT = 1e-6
_COARSE = 1e-4


@dataclass(frozen=True)
class Write:
    link: str
    signal: Signal
    value: float


@dataclass(frozen=True)
class AllowedWrites:
    setpoints: tuple[Write, ...] = ()  # first, so that nothing starts at an old speed
    switches: tuple[Write, ...] = ()
    out_of_range: tuple[str, ...] = ()  # commands that were out of range


def is_open(inputs: ControlInputs) -> bool:
    return inputs.overrides.mode == "auto" and inputs.snapshot.permitted


def admit(
    inputs: ControlInputs, decision: Decision, last_commands: Mapping[str, float]
) -> AllowedWrites:
    """The writes that make the plant's commands match the decision, and no others."""
    if not (is_open(inputs) and decision.in_control):
        return AllowedWrites()
    setpoints: list[Write] = []
    switches, out_of_range = [], []
    for name, actuator in inputs.config.actuators.items():
        value, state = decision.commands[name].value, inputs.plant.actuators[name]
        if not (actuator.low <= value <= actuator.high or (value == 0 and actuator.kind != "prv")):
            out_of_range.append(f"{name} at {value:g}")
        elif state.fault not in ("write failed", "unreachable") and not (state.fault and value):
            changed = value != last_commands.get(name)
            setpoints += _setpoint(inputs, actuator, value, changed)
            if actuator.switch and _differs(inputs, actuator.switch, bool(value), changed):
                switches.append(Write(name, actuator.switch, float(bool(value))))
    switches.sort(key=lambda write: _turn(inputs, write))
    return AllowedWrites(tuple(setpoints), tuple(switches), tuple(out_of_range))


def handover_writes(
    inputs: ControlInputs, last_beat: int | None, good: bool, alarms: int
) -> dict[Signal, float]:
    """The count of alarms, and the heartbeat if the scan was `good`."""
    tags, values = inputs.config.ranges, inputs.snapshot.values
    writes: dict[Signal, float] = {}
    if is_open(inputs):
        # A one-bit tag reads 1 for any count, and cannot be written any more than that.
        count = min(alarms, 1) if _is_one_bit(inputs, ALARM) else alarms
        if ALARM in tags and not inputs.snapshot.silent(ALARM) and values.get(ALARM) != count:
            writes[ALARM] = count
        if HEARTBEAT in tags and good:
            last = int(values.get(HEARTBEAT, 0)) if last_beat is None else last_beat
            writes[HEARTBEAT] = last % MAX_BEATS + 1
    return writes


def reads_back(value: float, reading: Reading, steps: float = 1.0) -> bool:
    """Whether a reading shows the value, as nearly as its register can."""
    assert reading.value is not None
    return abs(reading.value - value) <= steps * reading.resolution + _EXACT


def _is_one_bit(inputs: ControlInputs, signal: Signal) -> bool:
    tag = inputs.config.site.tags.get(signal)
    return getattr(tag, "table", None) == "coil" or getattr(tag, "bit", None) is not None


def _setpoint(
    inputs: ControlInputs, actuator: WiredActuator, value: float, changed: bool
) -> Iterator[Write]:
    """A pump that has a run command keeps its setpoint while it is stopped."""
    signal = actuator.setpoint
    if signal and (value or actuator.switch is None):
        reading = inputs.snapshot.readings.get(signal)
        if value and reading and reading.resolution > _COARSE:
            value = _on_grid(actuator, value, reading.resolution)
        if _differs(inputs, signal, value, changed):
            yield Write(actuator.name, signal, value)


def _on_grid(actuator: WiredActuator, value: float, step: float) -> float:
    """Rounding to a coarse register must not carry a value out of its range."""
    rounded = round(value / step) * step
    if rounded < actuator.low - _EXACT:
        return min(rounded + step, actuator.high)
    return max(rounded - step, actuator.low) if rounded > actuator.high + _EXACT else value


def _differs(inputs: ControlInputs, signal: Signal, value: float, changed: bool) -> bool:
    snapshot = inputs.snapshot
    if signal in snapshot.faults:  # a register that cannot be read is written once per change
        return changed and not snapshot.silent(signal)
    if isinstance(value, bool):
        return (snapshot.values[signal] > 0.5) != value
    return not reads_back(value, snapshot.readings[signal], 0.5 if changed else 1.0)


def _turn(inputs: ControlInputs, write: Write) -> int:
    """Valves open, pumps stop, pumps start, valves shut: no pump meets a shut valve."""
    if inputs.config.actuators[write.link].kind == "pump":
        return 2 if write.value else 1
    return 0 if write.value else 3
