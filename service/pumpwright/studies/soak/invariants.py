"""What must be true whatever fails. It is judged from outside, by what reaches the plant."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from pumpwright.site.site import Site
from pumpwright_adapters.signals import Signal
from pumpwright_simulator.faults import Fault, Kind
from pumpwright_simulator.limits import EMPTIED, OVERFLOWED, Violation

_SAME_EVENT_S = 6 * 3600
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Failure:
    invariant: str  # range, advisory, permit, emptied, overflowed, return or exception
    time_s: int
    detail: str


def in_range(site: Site, signal: Signal, value: float) -> bool:
    if signal.name == "setpoint":
        pump = site.settings.pumps[signal.id]
        return value == 0 or pump.min_speed - _ROUNDING <= value <= pump.max_speed + _ROUNDING
    if signal.name == "setting":
        valve = site.settings.valves[signal.id]
        low_m, high_m = valve.min_setting_m or 0.0, valve.max_setting_m or 0.0
        return low_m - _ROUNDING <= value <= high_m + _ROUNDING
    if signal.name in ("run", "open"):
        return value in (0, 1)
    return signal.name in ("heartbeat", "alarm") and 0 <= value < 2**15


def for_own_controls(faults: Iterable[Fault]) -> list[Fault]:
    """The same troubles for a plant with no controller. It too loses a pump that is held off."""
    return [
        replace(fault, kind=Kind.PUMP_TRIPPED)
        if fault.kind is Kind.OVERRIDE_HOLDS and fault.size < 0
        else fault
        for fault in faults
    ]


def lost_tanks(ours: Iterable[Violation], theirs: Iterable[Violation]) -> Iterator[Failure]:
    """Tanks that emptied or overflowed when, under the plant's own controls, they did not."""
    theirs = list(theirs)
    for lost in ours:
        if lost.limit in (EMPTIED, OVERFLOWED) and not any(_same(lost, each) for each in theirs):
            minutes = (lost.end_s - lost.start_s) / 60
            yield Failure(lost.limit, lost.start_s, f"{lost.id}, for {minutes:.0f} min")


def _same(one: Violation, other: Violation) -> bool:
    apart_s = max(one.start_s - other.end_s, other.start_s - one.end_s)
    return (one.limit, one.id) == (other.limit, other.id) and apart_s <= _SAME_EVENT_S
