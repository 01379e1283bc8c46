"""What each pump and valve really does, and whether it can be commanded.

    fault            begins                                    ends
    unavailable      its `available` tag falls                 the tag has been back a little while
    unreachable      its command tags give no answer           they answer
    not delivering   the vote says stopped, against command    at a retry, each later than the last
    no power         the same, while no pump at all turns      see `power_cut.py`
    uncommanded      the vote says running, against command    it stops
    write failed     writes fail, or do not read back in time  at a retry, or when its stop lands

A fault that ends at a retry leaves the pump suspect, and its alarm raised, until it has obeyed.
A retry is a start, so a pump that has used its starts is not retried.
"""

from dataclasses import dataclass, replace

from pumpwright.estimation.actuator_state import (
    ActuatorFault,
    ActuatorState,
    with_retried_fault,
    with_value,
    without_fault,
)
from pumpwright.estimation.delivery_vote import WaterSeen, speed_of, take_vote
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import PlantConfig, WiredActuator
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.units import DAY_S

_BACK_FOR_S = 5.0
_SILENT_FOR_S = 30.0
_RETRY_S: dict[ActuatorFault, tuple[float, float]] = {
    "not delivering": (900, 3600),
    "no power": (900, 3600),
    "write failed": (60, 900),
}
_NEEDED_RETRY_S = 600.0  # while a tank that it fills is low
_SUSPECT_FOR_S = 3 * 3600.0


@dataclass(frozen=True)
class ActuatorContext:
    """What the rest of the last scan says of one pump or valve."""

    command: float | None  # ours, if one is in force; in a loop, its station's setpoint
    needed: bool  # a tank that it fills is low
    reset_s: float  # an operator's reset ends each fault that began before it
    water: WaterSeen
    station_runs: bool = False  # some pump of its station's loop delivers


def monitor_actuator(
    config: PlantConfig,
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    context: ActuatorContext,
) -> ActuatorState:
    now_s, command = snapshot.steady_s, context.command
    if state.starts_s and now_s - state.starts_s[0] >= DAY_S:
        state = replace(state, starts_s=state.starts_s[1:])
    state = _confirm_command(config, actuator, _reset(state, context.reset_s), snapshot, context)
    command = None if actuator.loop else command  # the PLC chooses which of its pumps run
    read_back = _read_command_tags(actuator, snapshot)
    told = command if read_back is None else read_back
    vote = take_vote(
        config, actuator, state.vote, snapshot, context.water, bool(told), bool(command)
    )
    state = state if vote == state.vote else replace(state, vote=vote)
    if state.fault or state.suspect:
        state = _clear_fault(config, actuator, state, snapshot, context)
    state = _detect_fault(config, actuator, state, snapshot, command)

    feedback = None if vote.delivering is None and state.fault != "unavailable" else 0.0
    if vote.delivering:
        feedback = speed_of(actuator, vote, snapshot, told or 0.0)
    effective = told if feedback is None else feedback
    obeying = command is not None and state.fault is None
    # While it obeys, its command dates a start better than feedback that is late, or ramps.
    value = command if obeying else effective
    if read_back == 0 and not effective and _had_started(config, state, now_s):
        value = 0.0  # something else stopped it, so to command it again is a start
    if read_back == 0 and not (effective or state.value) and state.failed_writes:
        value = 0.0  # its start did not get through, and must take its turn again
    if value is None:
        return replace(state, known=False) if state.known else state
    # Once its tags fall silent, a tripped pump may have been reset and started by its PLC.
    is_seen_out = state.fault == "unavailable" and actuator.available in snapshot.values
    known = obeying or vote.delivering is not None or is_seen_out or actuator.kind != "pump"
    if (value, effective, known) == (state.value, state.effective, state.known):
        return state
    return replace(with_value(actuator, state, value, now_s), effective=effective, known=known)


def _had_started(config: PlantConfig, state: ActuatorState, now_s: float) -> bool:
    """Whether it ran in the last scan, and no write of ours can still be on its way to stop it."""
    is_settled = state.since_s is None or now_s - state.since_s >= config.confirm_s
    return bool(state.value and state.effective) and is_settled


def _reset(state: ActuatorState, reset_s: float) -> ActuatorState:
    return without_fault(state) if state.suspect and state.fault_s <= reset_s else state


def _read_command_tags(actuator: WiredActuator, snapshot: Snapshot) -> float | None:
    values = snapshot.values
    if actuator.switch is None:
        return values.get(actuator.setpoint)
    if (on := values.get(actuator.switch)) is None:
        return None
    return (values.get(actuator.setpoint, actuator.high) or actuator.low) if on > 0.5 else 0.0


def _unconfirmed(
    actuator: WiredActuator, snapshot: Snapshot, command: float, station_runs: bool
) -> str | None:
    """What shows that the command has not taken effect."""
    if tag := _unconfirmed_tag(actuator, snapshot, command):
        return f"{tag.name} reads back as {snapshot.values[tag]:.4g}"
    # A pressure loop may rightly stop its pumps, while a tank holds the pressure.
    if (
        actuator.loop
        and station_runs != bool(command)
        and (station_runs or actuator.loop.name == "flow_setpoint")
    ):
        return f"its station does not follow a setpoint of {command:.4g}"
    return None


def _unconfirmed_tag(actuator: WiredActuator, snapshot: Snapshot, command: float) -> Signal | None:
    """The first tag that can be read, and does not show the command."""
    switch, setpoint = actuator.switch, actuator.setpoint or actuator.loop
    if switch in snapshot.values and (snapshot.values[switch] > 0.5) != bool(command):
        return switch
    if setpoint and setpoint in snapshot.values and (command or switch is None):
        return None if snapshot.readings[setpoint].shows(command) else setpoint
    return None


def _confirm_command(
    config: PlantConfig,
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    context: ActuatorContext,
) -> ActuatorState:
    """Gateways and servers pass a write on after they have answered it, so it may land late."""
    now_s, since_s, command = snapshot.steady_s, state.unconfirmed_s, context.command
    if command is None or snapshot.silent(actuator.command_tag):
        return state if since_s is None else replace(state, unconfirmed_s=None)
    if (detail := _unconfirmed(actuator, snapshot, command, context.station_runs)) is None:
        if since_s is None:
            return state
        landed = state.suspect == "write failed" and not (state.fault and command)
        return replace(without_fault(state) if landed else state, unconfirmed_s=None)
    if since_s is None or state.fault:
        return replace(state, unconfirmed_s=now_s)
    start_s = config.site.settings.control.pump_start_seconds if actuator.loop else 0.0
    if now_s - since_s < config.confirm_s + start_s:
        return state
    state = replace(state, detail=detail)
    if command and not (state.effective or actuator.loop):  # it was never started
        state = replace(state, starts_s=state.starts_s[:-1])
    return replace(with_retried_fault(state, "write failed", now_s), unconfirmed_s=None)


def _clear_fault(
    config: PlantConfig,
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    context: ActuatorContext,
) -> ActuatorState:
    now_s, vote = snapshot.steady_s, state.vote
    waited_s = now_s - state.fault_s
    # After its stop, a pump may still be running down.
    may_prove = state.fault is None or context.command is None
    if state.suspect == "not delivering" and may_prove and (vote.unanimous or vote.balance):
        return without_fault(state)
    match state.fault:
        case None:
            return without_fault(state) if waited_s > _SUSPECT_FOR_S else state
        case "unavailable":
            back = actuator.available is None or snapshot.values.get(actuator.available, 0) > 0.5
            over = back and waited_s >= _BACK_FOR_S
            wait_s = config.site.settings.control.power_return_seconds
            state = replace(state, ready_s=state.fault_s + wait_s)
        case "unreachable":
            over = not snapshot.silent(actuator.command_tag)
        case "uncommanded":
            over = not vote.delivering or waited_s > _SUSPECT_FOR_S
        case fault:
            first_s, max_s = _RETRY_S[fault]
            wait_s = min(first_s * 2 ** min(state.failures - 1, 8), max_s)
            is_due = waited_s >= (min(wait_s, _NEEDED_RETRY_S) if context.needed else wait_s)
            over = is_due and _can_retry(actuator, state, context.command)
    return replace(state, fault=None, mismatch_s=None) if over else state


def _can_retry(actuator: WiredActuator, state: ActuatorState, command: float | None) -> bool:
    if state.fault == "write failed":
        return not (command == 0 and state.effective)  # its stop is still being sent
    return not command and not state.out_of_starts(actuator)


def _detect_fault(
    config: PlantConfig,
    actuator: WiredActuator,
    state: ActuatorState,
    snapshot: Snapshot,
    command: float | None,
) -> ActuatorState:
    now_s, vote = snapshot.steady_s, state.vote
    if snapshot.values.get(actuator.available, 1.0) < 0.5:
        return replace(state, fault="unavailable", fault_s=now_s, mismatch_s=None)
    if state.fault:
        return state
    silent = snapshot.silent(actuator.command_tag)
    judged = command is not None and vote.delivering is not None and state.unconfirmed_s is None
    if not silent and not (judged and bool(command) != vote.delivering):
        return state if state.mismatch_s is None else replace(state, mismatch_s=None)
    if state.mismatch_s is None:
        return replace(state, mismatch_s=now_s)
    delay_s = _SILENT_FOR_S if silent else config.site.settings.control.pump_start_seconds
    if now_s - state.mismatch_s < delay_s:
        return state
    if command and not silent:
        state = replace(state, stalled=not vote.turning)
        return with_retried_fault(state, "not delivering", now_s)
    return replace(state, fault="unreachable" if silent else "uncommanded", fault_s=now_s)
