"""Whether to believe a level sensor, and what to use when not.

Each level is carried forward at the rate that the model expects, and its reading held against it.

    no usable reading, or a lone spike     use the level carried forward
    unchanged while it should have moved   frozen: the same
    a jump that no flow explains           use the reading, and guard the level before it too
    parting from the mass balance          use the reading, and guard the balance's level too

In the last two either side may be right, so the guard acts on whichever is nearer a limit.
"""

import math
from dataclasses import dataclass, replace

from pumpwright.control.layout import Vessel
from pumpwright.control.snapshot import Snapshot

# Shares are of the tank's height.
_JUMP_SHARE, _JUMP_SWINGS, _SPIKE_SCANS = 0.03, 2.0, 2
_JUMP_DOUBT_S = 7200.0  # then it is taken for a sensor that was adjusted
_DEAD_SHARE = 0.005  # where an open current loop lands once the PLC has clamped it
_FROZEN_SHARE, _FROZEN_S = 0.04, 600.0
_BALANCE_S = 3600.0  # the balance forgets its error at this pace
_BALANCE_SHARE, _BALANCE_SWINGS = 0.04, 0.3  # the error that a fair model may make

SPIKING = "is spiking"
DEAD = "has dropped to zero"
FROZEN = "is frozen"
JUMPED = "has jumped further than any flow explains"
AT_ODDS = "is at odds with the mass balance"


@dataclass(frozen=True)
class Track:
    level_m: float  # what control works from
    second_m: float  # what it may be instead; the same while the sensor is believed
    balance_m: float
    reading_m: float  # the last that was accepted
    read_s: float
    changed_s: float
    drift_m: float = 0.0  # how far it should have moved since the reading last changed
    frozen: bool = False
    spikes: int = 0
    jump_m: float = 0.0
    jumped_s: float = 0.0
    fault: str | None = None
    doubted_s: float | None = None  # since when there has been some fault
    suspect: bool = False  # the last accepted reading had jumped, or was at odds

    @property
    def measured(self) -> bool:
        return self.fault in (None, AT_ODDS)


@dataclass(frozen=True)
class Interval:
    """The time since the last scan, as one tank saw it."""

    seconds: float
    rise_m: float  # expected
    known: bool  # what the pumps did is known
    close: bool  # and the model is good enough for a mass balance


def follow(
    vessel: Vessel, track: Track | None, snapshot: Snapshot, interval: Interval, bridge_s: float
) -> Track | None:
    """None until the sensor has given a first reading."""
    now_s = snapshot.steady_s
    if vessel.level is None:
        level_m = _within(vessel, track.level_m, interval) if track else vessel.initial_m
        return _fresh(level_m, now_s)
    reading_m = snapshot.values.get(vessel.level)
    if track is None:
        return None if reading_m is None else _fresh(reading_m, now_s)
    if reading_m is None:
        return _carried(vessel, track, interval, snapshot.faults[vessel.level], now_s)
    jump_m = _jump_m(vessel, track, reading_m, interval, now_s)
    if reading_m <= _DEAD_SHARE * vessel.height_m and (jump_m or track.fault == DEAD):
        return _carried(vessel, track, interval, DEAD, now_s)
    if track.frozen and reading_m == track.reading_m:
        return _carried(vessel, track, interval, FROZEN, now_s)
    if track.frozen or now_s - track.read_s > max(bridge_s, 3 * interval.seconds, 60):
        return _returned(vessel, track, reading_m, now_s)
    undone = abs(jump_m + track.jump_m) < abs(jump_m) / 2
    if jump_m and track.spikes < _SPIKE_SCANS and not undone:
        carried = _carried(vessel, track, interval, SPIKING, now_s)
        return replace(carried, spikes=track.spikes + 1)
    return _accepted(vessel, track, reading_m, jump_m, interval, now_s)


def _fresh(level_m: float, now_s: float) -> Track:
    return Track(level_m, level_m, level_m, level_m, now_s, now_s)


def _returned(vessel: Vessel, track: Track, reading_m: float, now_s: float) -> Track:
    """By now the estimate is no match for a reading, unless the sensor was suspect when it left."""
    fresh = _fresh(reading_m, now_s)
    if not track.suspect or _agrees(vessel, reading_m, track.second_m, 0.5):
        return fresh
    jumped = replace(fresh, second_m=track.second_m, jump_m=reading_m - track.second_m)
    return replace(jumped, jumped_s=now_s, fault=JUMPED, doubted_s=track.doubted_s, suspect=True)


def _within(vessel: Vessel, level_m: float, interval: Interval) -> float:
    """A level after the interval. Flow does not take it through the floor or the roof."""
    low_m, high_m = min(vessel.floor_m, level_m), max(vessel.roof_m, level_m)
    return min(max(level_m + interval.rise_m, low_m), high_m)


def _carried(vessel: Vessel, track: Track, interval: Interval, fault: str, now_s: float) -> Track:
    return replace(
        track,
        level_m=_within(vessel, track.level_m, interval),
        second_m=_within(vessel, track.second_m, interval),
        balance_m=_within(vessel, track.balance_m, interval),
        fault=fault,
        doubted_s=now_s if track.doubted_s is None else track.doubted_s,
    )


def _jump_m(
    vessel: Vessel, track: Track, reading_m: float, interval: Interval, now_s: float
) -> float:
    """How far the reading is from the last level, if no flow can have done that. Otherwise 0."""
    step_m = reading_m - _within(vessel, track.level_m, interval)
    unseen_s = interval.seconds if track.spikes else now_s - track.read_s
    most_m = _JUMP_SHARE * vessel.height_m + _JUMP_SWINGS * vessel.swing_mps * unseen_s
    return step_m if abs(step_m) > most_m else 0.0


def _accepted(
    vessel: Vessel, track: Track, reading_m: float, jump_m: float, interval: Interval, now_s: float
) -> Track:
    changed = reading_m != track.reading_m
    drift_m, changed_s = 0.0, now_s
    if not changed and interval.known:
        drift_m = _within(vessel, reading_m + track.drift_m, interval) - reading_m
        changed_s = track.changed_s
    doubted_s = now_s if track.doubted_s is None else track.doubted_s
    if abs(drift_m) > _FROZEN_SHARE * vessel.height_m and now_s - changed_s >= _FROZEN_S:
        level_m = reading_m + drift_m
        second_m = track.second_m if track.fault == AT_ODDS else level_m - track.jump_m
        frozen = replace(track, level_m=level_m, second_m=second_m, frozen=True)
        return replace(frozen, fault=FROZEN, doubted_s=doubted_s)
    if jump_m and track.fault == AT_ODDS and _agrees(vessel, reading_m, track.balance_m, 0.5):
        return _fresh(reading_m, now_s)  # a sensor that had drifted is back
    offset_m, jumped_s = track.jump_m + jump_m, now_s if jump_m else track.jumped_s
    cancelled = abs(offset_m) <= max(_JUMP_SHARE * vessel.height_m, abs(jump_m) / 4)
    if cancelled or (changed and now_s - jumped_s > _JUMP_DOUBT_S):
        offset_m = 0.0
    balance_m = _balance_m(vessel, track, reading_m, jump_m, interval)
    fault, second_m = None, reading_m + drift_m
    if offset_m:
        fault, second_m = JUMPED, second_m - offset_m
    elif not _agrees(vessel, reading_m, balance_m, 0.5 if track.fault == AT_ODDS else 1.0):
        fault, second_m = AT_ODDS, balance_m
    return Track(
        level_m=reading_m,
        second_m=second_m,
        balance_m=balance_m,
        reading_m=reading_m,
        read_s=now_s,
        changed_s=changed_s,
        drift_m=drift_m,
        jump_m=offset_m,
        jumped_s=jumped_s,
        fault=fault,
        doubted_s=doubted_s if fault else None,
        suspect=fault is not None,
    )


def _balance_m(
    vessel: Vessel, track: Track, reading_m: float, jump_m: float, interval: Interval
) -> float:
    if interval.close:
        balance_m = _within(vessel, track.balance_m, interval) + jump_m
    else:
        balance_m = track.balance_m + reading_m - track.level_m
    return reading_m + (balance_m - reading_m) * math.exp(-interval.seconds / _BALANCE_S)


def _agrees(vessel: Vessel, reading_m: float, balance_m: float, share: float) -> bool:
    fair_m = _BALANCE_SHARE * vessel.height_m + _BALANCE_SWINGS * vessel.swing_mps * _BALANCE_S
    return abs(reading_m - balance_m) <= share * fair_m
