"""Each rule narrows the range of a command, and the command nearest the plan's is taken.

Where two ranges do not meet, the higher priority holds, and the command is at its nearer end.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, auto

from pumpwright.control.inputs import Command


class Priority(IntEnum):
    """Lowest first. docs/alarms.md says what each rule is for."""

    PLAN = auto()
    LEVEL_RULES_STOP = auto()
    LEVEL_RULES_RUN = auto()
    PARKING_RUN = auto()
    START_LIMIT = auto()
    PRESSURE_GUARD = auto()
    LEVEL_GUARD_STOP = auto()
    MIN_RUN = auto()
    PARKING_STOP = auto()
    LEVEL_GUARD_RUN = auto()
    OPERATOR_RUN = auto()
    MIN_REST = auto()
    CRITICAL_RUN = auto()
    CRITICAL_STOP = auto()
    OPERATOR_STOP = auto()
    INTERLOCK = auto()
    START_SEQUENCE = auto()
    FAULT = auto()
    PLC = auto()


@dataclass(frozen=True)
class Bound:
    link: str
    priority: Priority
    cause: str
    low: float = 0.0
    high: float = math.inf
    delays: bool = False  # it only makes another rule wait, and is named only when it does
    instead: float | None = None  # in place of a command outside the range, if not its nearer end


def exactly(link: str, priority: Priority, cause: str, value: float) -> Bound:
    return Bound(link, priority, cause, value, value)


def no_start(link: str, priority: Priority, cause: str) -> Bound:
    return Bound(link, priority, cause, high=0.0, delays=True)


class Bounds:
    def __init__(self, bounds: Iterable[Bound] = ()) -> None:
        self._by_link: defaultdict[str, list[Bound]] = defaultdict(list)
        self.add(bounds)

    def add(self, bounds: Iterable[Bound]) -> None:
        for bound in list(bounds):
            self._by_link[bound.link].append(bound)

    def against(self, link: str, value: float) -> int:
        """The highest priority that rules this value out; 0 if none does."""
        bounds = self._by_link[link]
        return max((b.priority for b in bounds if not b.low <= value <= b.high), default=0)

    def urge_to_run(self, link: str) -> Priority:
        bounds = self._by_link[link]
        return max((b.priority for b in bounds if b.low and not b.delays), default=Priority.PLAN)

    def nearest(self, link: str, command: Command) -> Command:
        for bound in sorted(self._by_link[link], key=lambda each: each.priority):
            value = min(max(command.value, bound.low), bound.high)
            if bound.delays and value != command.value:
                cause = f"{bound.cause}, before it follows {command.cause}"
                command = Command(bound.instead or value, cause)
            elif not bound.delays and (value != command.value or bound.low == bound.high):
                command = Command(value, bound.cause)
        return command
