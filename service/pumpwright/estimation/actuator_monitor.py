"""What each pump and valve really does, and whether it can be commanded.

    fault            begins                                  ends
    unavailable      its `available` tag falls               the tag has been back a little while
    unreachable      its command tags give no answer         they answer
    not delivering   feedback says stopped, against command   at a retry, each later than the last
    uncommanded      feedback says running, against command   it stops
    write failed     writes fail, or do not read back        at a retry

A fault that ends at a retry leaves the pump suspect, and its alarm raised, until it has obeyed.
"""

from dataclasses import dataclass, replace
from typing import Literal

from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import PlantConfig, WiredActuator
from pumpwright_adapters.units import DAY_S

ActuatorFault = Literal[
    "unavailable", "unreachable", "not delivering", "uncommanded", "write failed"
]

_BACK_FOR_S = 5.0
_SILENT_FOR_S = 30.0
_MAX_FAILED_WRITES = 2
_RETRY_S: dict[ActuatorFault, tuple[float, float]] = {
    "not delivering": (900, 3600),
    "write failed": (60, 900),
}
_NEEDED_RETRY_S = 600.0  # while a tank that it fills is low
_SUSPECT_FOR_S = 3 * 3600.0
_TURNING_SPEED = 0.2
_FLOWING_SHARE, _MIN_FLOW_LPS = 0.04, 0.2  # of the rated flow
_DRAWING_SHARE, _MIN_POWER_KW = 0.1, 0.1  # of the rated power, at the lowest speed


@dataclass(frozen=True)
class ActuatorState:
    value: float | None = None  # None until it has been seen
    effective: float | None = None  # the same, as far as the water is concerned
    known: bool = False  # from feedback, or from a command that is in force
    since_s: float | None = None  # its last start or stop
    starts_s: tuple[float, ...] = ()
    fault: ActuatorFault | None = None
    fault_s: float = 0.0  # when it began; for `unavailable`, when it was last seen
    mismatch_s: float | None = (
        None  # since when it has given no answer, or has disagreed with its command
    )
    failed_writes: int = 0
    suspect: ActuatorFault | None = None
    failures: int = 0
    detail: str = ""

    def resting(self, actuator: WiredActuator, now_s: float) -> bool:
        return not self.value and self._within(actuator.min_rest_s, now_s)

    def must_run_on(self, actuator: WiredActuator, now_s: float) -> bool:
        return bool(self.value) and self._within(actuator.min_run_s, now_s)

    def out_of_starts(self, actuator: WiredActuator) -> bool:
        return not self.value and len(self.starts_s) >= actuator.max_starts

    def _within(self, seconds: float, now_s: float) -> bool:
        return self.since_s is not None and now_s - self.since_s < seconds


def monitor_actuator(
    config: PlantConfig,
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    command: float | None,
    needed: bool,
) -> ActuatorState:
    """`command` is our command, if one is in force. `needed`: a tank that it fills is low."""
    now_s = snapshot.steady_s
    read_back = _read_command_tags(actuator, snapshot)
    feedback = _feedback(config, actuator, snapshot, read_back)
    if state.starts_s and now_s - state.starts_s[0] >= DAY_S:
        state = replace(state, starts_s=state.starts_s[1:])
    if state.fault or state.suspect:
        state = _clear_fault(actuator, state, snapshot, feedback, needed)
    state = _detect_fault(config, actuator, state, snapshot, command, feedback)
    if feedback is None and state.fault == "unavailable":
        feedback = 0.0
    obeying = command is not None and state.fault is None
    if obeying and (
        read_back is None or (feedback is not None and bool(read_back) != bool(feedback))
    ):
        read_back = (
            command  # its register is unreadable or was wiped, and the pump has not followed yet
        )
    # While it obeys, its command dates a start better than feedback that ramps and flickers.
    value = read_back if obeying or feedback is None else feedback
    if value is None:
        return replace(state, known=False) if state.known else state
    effective = value if feedback is None else feedback
    known = obeying or feedback is not None or actuator.kind != "pump"
    if (value, effective, known) == (state.value, state.effective, state.known):
        return state
    return replace(_with_value(actuator, state, value, now_s), effective=effective, known=known)


def _with_value(
    actuator: WiredActuator, state: ActuatorState, value: float, now_s: float
) -> ActuatorState:
    """Notes a new value, and any start or stop."""
    if actuator.kind != "pump" or state.value is None or bool(value) == bool(state.value):
        return replace(state, value=value)
    starts_s = (*state.starts_s[-999:], now_s) if value else state.starts_s
    return replace(state, value=value, since_s=now_s, starts_s=starts_s, mismatch_s=None)


def after_confirmed_write(
    actuator: WiredActuator, state: ActuatorState, value: float, now_s: float
) -> ActuatorState:
    """After a write that read back."""
    if state.suspect == "write failed":
        state = replace(state, suspect=None, failures=0)
    state = replace(state, failed_writes=0)
    return state if state.fault == "uncommanded" else _with_value(actuator, state, value, now_s)


def after_failed_write(state: ActuatorState, why: str, now_s: float) -> ActuatorState:
    """After a write that failed, or did not read back."""
    state = replace(state, failed_writes=state.failed_writes + 1, detail=why)
    return (
        _enter_retry_fault(state, "write failed", now_s)
        if state.failed_writes >= _MAX_FAILED_WRITES
        else state
    )


def _enter_retry_fault(state: ActuatorState, fault: ActuatorFault, now_s: float) -> ActuatorState:
    failures = state.failures + 1
    state = replace(state, fault=fault, fault_s=now_s, suspect=fault, failures=failures)
    return replace(state, mismatch_s=None, failed_writes=0)


def _read_command_tags(actuator: WiredActuator, snapshot: Snapshot) -> float | None:
    values = snapshot.values
    if actuator.switch is None:
        return values.get(actuator.setpoint)
    if (on := values.get(actuator.switch)) is None:
        return None
    return (values.get(actuator.setpoint, actuator.high) or actuator.low) if on > 0.5 else 0.0


def _feedback(
    config: PlantConfig, actuator: WiredActuator, snapshot: Snapshot, read_back: float | None
) -> float | None:
    """The speed at which it is delivering, by the most direct evidence that there is."""
    values, influence = snapshot.values, config.influence
    speed = values.get(actuator.speed)
    if (flow_lps := values.get(actuator.flow)) is not None:
        rated_lps = influence.rated_lps.get(actuator.name, 0.0)
        running = flow_lps > max(_FLOWING_SHARE * rated_lps, _MIN_FLOW_LPS)
        # Gravity can drive water through a stopped booster.
        running &= speed is None or speed > _TURNING_SPEED or bool(read_back)
    elif (power_kw := values.get(actuator.power)) is not None:
        slowest_kw = (
            influence.rated_kw.get(actuator.name, 0.0) * (actuator.low / actuator.high) ** 3
        )
        running = power_kw > max(_DRAWING_SHARE * slowest_kw, _MIN_POWER_KW)
    elif speed is not None:
        running = speed > min(_TURNING_SPEED, actuator.low / 2)
    else:
        return None
    if not running:
        return 0.0
    return speed if speed is not None and speed > _TURNING_SPEED else read_back or actuator.high


def _clear_fault(
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    feedback: float | None,
    needed: bool,
) -> ActuatorState:
    waited_s = snapshot.steady_s - state.fault_s
    match state.fault:
        case None:
            proven = state.suspect == "not delivering" and bool(feedback)
            forgotten = waited_s > _SUSPECT_FOR_S
            return replace(state, suspect=None, failures=0) if proven or forgotten else state
        case "unavailable":
            back = actuator.available is None or snapshot.values.get(actuator.available, 0) > 0.5
            over = back and waited_s >= _BACK_FOR_S
        case "unreachable":
            over = not snapshot.silent(actuator.switch or actuator.setpoint)
        case "uncommanded":
            over = not feedback or waited_s > _SUSPECT_FOR_S
        case fault:
            first_s, max_s = _RETRY_S[fault]
            wait_s = min(first_s * 2 ** min(state.failures - 1, 8), max_s)
            over = waited_s >= (min(wait_s, _NEEDED_RETRY_S) if needed else wait_s)
    return replace(state, fault=None, mismatch_s=None) if over else state


def _detect_fault(
    config: PlantConfig,
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    command: float | None,
    feedback: float | None,
) -> ActuatorState:
    now_s = snapshot.steady_s
    if snapshot.values.get(actuator.available, 1.0) < 0.5:
        return replace(state, fault="unavailable", fault_s=now_s, mismatch_s=None)
    if state.fault:
        return state
    silent = snapshot.silent(actuator.switch or actuator.setpoint)
    if not silent and (command is None or feedback is None or bool(command) == bool(feedback)):
        return state if state.mismatch_s is None else replace(state, mismatch_s=None)
    if state.mismatch_s is None:
        return replace(state, mismatch_s=now_s)
    delay_s = _SILENT_FOR_S if silent else config.site.settings.control.pump_start_seconds
    if now_s - state.mismatch_s < delay_s:
        return state
    if command and not silent:
        return _enter_retry_fault(state, "not delivering", now_s)
    return replace(state, fault="unreachable" if silent else "uncommanded", fault_s=now_s)
