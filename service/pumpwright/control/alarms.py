"""Alarms are states.

    normal --present for its delay--> raised --acknowledged--> acknowledged
    raised, acknowledged --absent for CLEAR_S--> normal

An alarm that grows more severe is raised again, and needs acknowledging again.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

Severity = Literal["warning", "critical"]
AlarmEvent = Literal["raised", "acknowledged", "cleared"]

CLEAR_S = 30.0  # the deadband in time; conditions on a level or a pressure have one in metres too


@dataclass(frozen=True)
class Condition:
    """Something that is wrong at this scan. The message says what, and what to do."""

    id: str
    severity: Severity
    message: str
    delay_s: float = 0.0
    clear_s: float = CLEAR_S


@dataclass(frozen=True)
class Alarm:
    condition: Condition
    first_s: float  # since when it has been present
    last_s: float  # when it was last present
    raised: datetime | None = None  # None during its delay
    acknowledged: bool = False


@dataclass(frozen=True)
class AlarmChange:
    turn: AlarmEvent
    condition: Condition


def step_alarms(
    before: Mapping[str, Alarm],
    conditions: Iterable[Condition],
    time: datetime,
    now_s: float,
    acknowledged: datetime | None,
    singly: Mapping[str, datetime] | None = None,
) -> tuple[dict[str, Alarm], list[AlarmChange]]:
    """The alarms after this scan, and each change of state. `singly` acknowledges by id."""
    alarms, changes = {}, []
    for condition in conditions:
        alarm = before.get(condition.id) or Alarm(condition, now_s, now_s)
        worse = (alarm.condition.severity, condition.severity) == ("warning", "critical")
        if worse or (alarm.raised is None and now_s - alarm.first_s >= condition.delay_s):
            alarms[condition.id] = Alarm(condition, alarm.first_s, now_s, time)
            changes.append(AlarmChange("raised", condition))
        else:
            alarms[condition.id] = replace(alarm, condition=condition, last_s=now_s)
    for id, alarm in before.items():
        if id not in alarms and alarm.raised:
            if now_s - alarm.last_s < alarm.condition.clear_s:
                alarms[id] = alarm
            else:
                changes.append(AlarmChange("cleared", alarm.condition))
    for id, alarm in alarms.items():
        until = max(filter(None, (acknowledged, (singly or {}).get(id))), default=None)
        # An operator reads, and types, whole seconds.
        seen = alarm.raised and until and alarm.raised.replace(microsecond=0) <= until
        if seen and not alarm.acknowledged:
            alarms[id] = replace(alarm, acknowledged=True)
            changes.append(AlarmChange("acknowledged", alarm.condition))
    return alarms, changes


def unacknowledged(alarms: Mapping[str, Alarm]) -> int:
    return sum(alarm.raised is not None and not alarm.acknowledged for alarm in alarms.values())
