"""What each pump and valve really does, and whether it can be commanded.

    fault            begins                                  ends
    unavailable      its `available` tag falls               the tag has been back a little while
    unreachable      its command tags give no answer         they answer
    not delivering   feedback says stopped, against orders   at a retry, each later than the last
    uncommanded      feedback says running, against orders   it stops
    deaf             writes fail, or do not read back        at a retry

A fault that ends at a retry leaves the pump suspect, and its alarm raised, until it has obeyed.
"""

from dataclasses import dataclass, replace
from typing import Literal

from pumpwright.control.layout import Actuator, Layout
from pumpwright.control.snapshot import Snapshot

Trouble = Literal["unavailable", "unreachable", "not delivering", "uncommanded", "deaf"]

DAY_S = 86400.0
_BACK_FOR_S = 5.0
_SILENT_FOR_S = 30.0
_REFUSALS = 2
_RETRY_S: dict[Trouble, tuple[float, float]] = {"not delivering": (900, 3600), "deaf": (60, 900)}
_NEEDED_RETRY_S = 600.0  # while a tank that it fills is low
_SUSPECT_FOR_S = 3 * 3600.0
_TURNING_SPEED = 0.2
_FLOWING_SHARE, _LEAST_FLOW_LPS = 0.04, 0.2  # of the rated flow
_DRAWING_SHARE, _LEAST_POWER_KW = 0.1, 0.1  # of the rated power, at the lowest speed


@dataclass(frozen=True)
class Duty:
    value: float | None = None  # None until it has been seen
    effective: float | None = None  # the same, as far as the water is concerned
    known: bool = False  # from feedback, or from a command that is in force
    since_s: float | None = None  # its last start or stop
    starts_s: tuple[float, ...] = ()
    fault: Trouble | None = None
    fault_s: float = 0.0  # when it began; for `unavailable`, when it was last seen
    odd_s: float | None = None  # since when it has been silent, or at odds with its command
    refusals: int = 0
    suspect: Trouble | None = None
    failures: int = 0
    detail: str = ""

    def resting(self, actuator: Actuator, now_s: float) -> bool:
        return not self.value and self._within(actuator.min_rest_s, now_s)

    def must_run_on(self, actuator: Actuator, now_s: float) -> bool:
        return bool(self.value) and self._within(actuator.min_run_s, now_s)

    def out_of_starts(self, actuator: Actuator) -> bool:
        return not self.value and len(self.starts_s) >= actuator.max_starts

    def _within(self, seconds: float, now_s: float) -> bool:
        return self.since_s is not None and now_s - self.since_s < seconds


def watch(
    layout: Layout,
    actuator: Actuator,
    duty: Duty,
    snapshot: Snapshot,
    told: float | None,
    needed: bool,
) -> Duty:
    """`told` is our command, if one is in force. `needed`: a tank that it fills is low."""
    now_s = snapshot.steady_s
    read = _read_back(actuator, snapshot)
    felt = _feedback(layout, actuator, snapshot, read)
    if duty.starts_s and now_s - duty.starts_s[0] >= DAY_S:
        duty = replace(duty, starts_s=duty.starts_s[1:])
    if duty.fault or duty.suspect:
        duty = _recovered(actuator, duty, snapshot, felt, needed)
    duty = _faulted(layout, actuator, duty, snapshot, told, felt)
    if felt is None and duty.fault == "unavailable":
        felt = 0.0
    obeying = told is not None and duty.fault is None
    if obeying and (read is None or (felt is not None and bool(read) != bool(felt))):
        read = told  # its register is unreadable or was wiped, and the pump has not followed yet
    # While it obeys, its command dates a start better than feedback that ramps and flickers.
    value = read if obeying or felt is None else felt
    if value is None:
        return replace(duty, known=False) if duty.known else duty
    effective = value if felt is None else felt
    known = obeying or felt is not None or actuator.kind != "pump"
    if (value, effective, known) == (duty.value, duty.effective, duty.known):
        return duty
    return replace(moved(actuator, duty, value, now_s), effective=effective, known=known)


def moved(actuator: Actuator, duty: Duty, value: float, now_s: float) -> Duty:
    """Notes a new value, and any start or stop."""
    if actuator.kind != "pump" or duty.value is None or bool(value) == bool(duty.value):
        return replace(duty, value=value)
    starts_s = (*duty.starts_s[-999:], now_s) if value else duty.starts_s
    return replace(duty, value=value, since_s=now_s, starts_s=starts_s, odd_s=None)


def obeyed(actuator: Actuator, duty: Duty, value: float, now_s: float) -> Duty:
    """After a write that read back."""
    if duty.suspect == "deaf":
        duty = replace(duty, suspect=None, failures=0)
    duty = replace(duty, refusals=0)
    return duty if duty.fault == "uncommanded" else moved(actuator, duty, value, now_s)


def refused(duty: Duty, why: str, now_s: float) -> Duty:
    """After a write that failed, or did not read back."""
    duty = replace(duty, refusals=duty.refusals + 1, detail=why)
    return _failed(duty, "deaf", now_s) if duty.refusals >= _REFUSALS else duty


def _failed(duty: Duty, fault: Trouble, now_s: float) -> Duty:
    failures = duty.failures + 1
    duty = replace(duty, fault=fault, fault_s=now_s, suspect=fault, failures=failures)
    return replace(duty, odd_s=None, refusals=0)


def _read_back(actuator: Actuator, snapshot: Snapshot) -> float | None:
    values = snapshot.values
    if actuator.switch is None:
        return values.get(actuator.setpoint)
    if (on := values.get(actuator.switch)) is None:
        return None
    return (values.get(actuator.setpoint, actuator.high) or actuator.low) if on > 0.5 else 0.0


def _feedback(
    layout: Layout, actuator: Actuator, snapshot: Snapshot, read: float | None
) -> float | None:
    """The speed at which it is delivering, by the most direct evidence that there is."""
    values, roles = snapshot.values, layout.roles
    speed = values.get(actuator.speed)
    if (flow_lps := values.get(actuator.flow)) is not None:
        rated_lps = roles.rated_lps.get(actuator.name, 0.0)
        running = flow_lps > max(_FLOWING_SHARE * rated_lps, _LEAST_FLOW_LPS)
        # Gravity can drive water through a stopped booster.
        running &= speed is None or speed > _TURNING_SPEED or bool(read)
    elif (power_kw := values.get(actuator.power)) is not None:
        slowest_kw = roles.rated_kw.get(actuator.name, 0.0) * (actuator.low / actuator.high) ** 3
        running = power_kw > max(_DRAWING_SHARE * slowest_kw, _LEAST_POWER_KW)
    elif speed is not None:
        running = speed > min(_TURNING_SPEED, actuator.low / 2)
    else:
        return None
    if not running:
        return 0.0
    return speed if speed is not None and speed > _TURNING_SPEED else read or actuator.high


def _recovered(
    actuator: Actuator, duty: Duty, snapshot: Snapshot, felt: float | None, needed: bool
) -> Duty:
    waited_s = snapshot.steady_s - duty.fault_s
    match duty.fault:
        case None:
            proven = duty.suspect == "not delivering" and bool(felt)
            forgotten = waited_s > _SUSPECT_FOR_S
            return replace(duty, suspect=None, failures=0) if proven or forgotten else duty
        case "unavailable":
            back = actuator.available is None or snapshot.values.get(actuator.available, 0) > 0.5
            over = back and waited_s >= _BACK_FOR_S
        case "unreachable":
            over = not snapshot.silent(actuator.switch or actuator.setpoint)
        case "uncommanded":
            over = not felt or waited_s > _SUSPECT_FOR_S
        case fault:
            first_s, most_s = _RETRY_S[fault]
            wait_s = min(first_s * 2 ** min(duty.failures - 1, 8), most_s)
            over = waited_s >= (min(wait_s, _NEEDED_RETRY_S) if needed else wait_s)
    return replace(duty, fault=None, odd_s=None) if over else duty


def _faulted(
    layout: Layout,
    actuator: Actuator,
    duty: Duty,
    snapshot: Snapshot,
    told: float | None,
    felt: float | None,
) -> Duty:
    now_s = snapshot.steady_s
    if snapshot.values.get(actuator.available, 1.0) < 0.5:
        return replace(duty, fault="unavailable", fault_s=now_s, odd_s=None)
    if duty.fault:
        return duty
    silent = snapshot.silent(actuator.switch or actuator.setpoint)
    if not silent and (told is None or felt is None or bool(told) == bool(felt)):
        return duty if duty.odd_s is None else replace(duty, odd_s=None)
    if duty.odd_s is None:
        return replace(duty, odd_s=now_s)
    delay_s = _SILENT_FOR_S if silent else layout.site.settings.control.pump_start_seconds
    if now_s - duty.odd_s < delay_s:
        return duty
    if told and not silent:
        return _failed(duty, "not delivering", now_s)
    return replace(duty, fault="unreachable" if silent else "uncommanded", fault_s=now_s)
