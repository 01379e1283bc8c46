"""Notices a connection whose measurements have all frozen, while its commands still read back.

A quiet plant on slow telemetry may show no change for hours. So the evidence is a reading that
changed at every scan, and has stopped at a value other than zero along with all the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pumpwright.model.config import PlantConfig
from pumpwright_adapters.signals import Quality, Reading, Signal

_MEASUREMENTS = ("level", "second_level", "demand", "pressure", "flow", "power", "speed")
_LIVELY_SCANS, _STILL_S = 10, 1200.0  # longer than an outstation's usual period
_FROZEN = Reading(None, Quality.NO_ANSWER, detail="its measurements have all stopped changing")


@dataclass(frozen=True)
class InputActivity:
    values: Mapping[Signal, float] = field(default_factory=dict)
    changes: Mapping[Signal, int] = field(default_factory=dict)  # in a row, up to its last one
    changed_s: Mapping[Signal, float] = field(default_factory=dict)
    steady_s: float = 0.0


def follow_inputs(
    before: InputActivity, readings: Mapping[Signal, Reading], now_s: float
) -> InputActivity:
    values, changes, changed_s = {}, {}, {}
    for signal, reading in readings.items():
        if signal.name in _MEASUREMENTS and reading.value is not None:
            last_s, count = before.changed_s.get(signal, now_s), before.changes.get(signal, 0)
            if reading.value != before.values.get(signal):
                last_s, count = now_s, count + 1 if last_s == before.steady_s else 1
            values[signal], changes[signal], changed_s[signal] = reading.value, count, last_s
    return InputActivity(values, changes, changed_s, now_s)


def without_frozen(
    config: PlantConfig, activity: InputActivity, readings: Mapping[Signal, Reading]
) -> Mapping[Signal, Reading]:
    via = {signal: tag.via for signal, tag in config.site.tags.items() if signal in activity.values}
    lively = {via[s] for s in via if activity.values[s] and activity.changes[s] >= _LIVELY_SCANS}
    moving = {via[s] for s in via if activity.steady_s - activity.changed_s[s] < _STILL_S}
    return {**readings, **{signal: _FROZEN for signal in via if via[signal] in lively - moving}}
