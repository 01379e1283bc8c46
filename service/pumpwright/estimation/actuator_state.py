"""What is known of one pump or valve, and how a write changes that."""

from dataclasses import dataclass, field, replace
from typing import Literal

from pumpwright.estimation.delivery_vote import DeliveryVote
from pumpwright.model.config import WiredActuator

ActuatorFault = Literal[
    "unavailable", "unreachable", "not delivering", "no power", "uncommanded", "write failed"
]

_MAX_FAILED_WRITES = 2


@dataclass(frozen=True)
class ActuatorState:
    value: float | None = None  # None until it has been seen
    effective: float | None = None  # the same, as far as the water is concerned
    known: bool = False  # from feedback, or from a command that is in force
    since_s: float | None = None  # its last start or stop
    starts_s: tuple[float, ...] = ()
    fault: ActuatorFault | None = None
    fault_s: float = 0.0  # when it began; for `unavailable`, when it was last seen
    mismatch_s: float | None = None  # since when it has been silent, or has not obeyed
    failed_writes: int = 0
    suspect: ActuatorFault | None = None  # a fault that is being tried again
    failures: int = 0
    detail: str = ""
    unconfirmed_s: float | None = None  # since when its command has not read back
    ready_s: float = 0.0  # after power returns, it does not start before this
    stalled: bool = False  # when it last failed to deliver, its motor did not turn
    vote: DeliveryVote = field(default_factory=DeliveryVote)

    def resting(self, actuator: WiredActuator, now_s: float) -> bool:
        return not self.value and self._within(actuator.min_rest_s, now_s)

    def must_run_on(self, actuator: WiredActuator, now_s: float) -> bool:
        return bool(self.value) and self._within(actuator.min_run_s, now_s)

    def out_of_starts(self, actuator: WiredActuator) -> bool:
        return not self.value and len(self.starts_s) >= actuator.max_starts

    def waits_for_a_start(self, actuator: WiredActuator) -> bool:
        """An `always_on` pump with no tank beyond it does not wait: its zone would be dry."""
        return self.out_of_starts(actuator) and bool(actuator.fills or not actuator.always_on)

    def _within(self, seconds: float, now_s: float) -> bool:
        return self.since_s is not None and now_s - self.since_s < seconds


def with_value(
    actuator: WiredActuator, state: ActuatorState, value: float, now_s: float
) -> ActuatorState:
    """Notes a new value, and any start or stop."""
    if actuator.kind != "pump" or state.value is None or bool(value) == bool(state.value):
        return replace(state, value=value)
    never_stopped = state.fault and state.effective
    starts_s = (*state.starts_s[-999:], now_s) if value and not never_stopped else state.starts_s
    return replace(state, value=value, since_s=now_s, starts_s=starts_s, mismatch_s=None)


def after_sent_write(
    actuator: WiredActuator, state: ActuatorState, value: float, now_s: float
) -> ActuatorState:
    """The device took the write. Later scans see whether it lands."""
    state = replace(state, failed_writes=0)
    if actuator.loop:
        return state
    if state.unconfirmed_s is None or (value != state.value and not state.fault):
        state = replace(state, unconfirmed_s=now_s)
    return state if state.fault else with_value(actuator, state, value, now_s)


def after_failed_write(state: ActuatorState, why: str, now_s: float) -> ActuatorState:
    state = replace(state, failed_writes=state.failed_writes + 1, detail=why)
    if state.fault or state.failed_writes < _MAX_FAILED_WRITES:
        return state
    return with_retried_fault(state, "write failed", now_s)


def with_retried_fault(state: ActuatorState, fault: ActuatorFault, now_s: float) -> ActuatorState:
    state = replace(state, fault=fault, fault_s=now_s, suspect=fault, failures=state.failures + 1)
    return replace(state, mismatch_s=None, failed_writes=0)


def without_fault(state: ActuatorState) -> ActuatorState:
    return replace(state, fault=None, suspect=None, failures=0, mismatch_s=None, stalled=False)
