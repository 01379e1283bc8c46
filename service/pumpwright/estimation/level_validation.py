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

from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import TankConfig

# Shares are of the tank's height.
_JUMP_SHARE, _JUMP_RATES, _SPIKE_SCANS = 0.03, 2.0, 2
_JUMP_DOUBT_S = 7200.0  # then it is taken for a sensor that was adjusted
_DEAD_SHARE = 0.005  # where an open current loop lands once the PLC has clamped it
_FROZEN_SHARE, _FROZEN_S = 0.04, 600.0
_BALANCE_S = 3600.0  # the balance forgets its error at this pace
_BALANCE_SHARE, _BALANCE_RATES = 0.04, 0.3  # the error that a fair model may make

SPIKING = "is spiking"
DEAD = "has dropped to zero"
FROZEN = "is frozen"
JUMPED = "has jumped further than any flow explains"
IMBALANCE = "disagrees with the mass balance"


@dataclass(frozen=True)
class LevelEstimate:
    level_m: float  # what control works from
    alternative_m: float  # what it may be instead; the same while the sensor is believed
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
    suspect_since_s: float | None = None  # since when there has been some fault
    suspect: bool = (
        False  # the last accepted reading had jumped, or disagreed with the mass balance
    )

    @property
    def measured(self) -> bool:
        return self.fault in (None, IMBALANCE)


@dataclass(frozen=True)
class ScanInterval:
    """The time since the last scan, as one tank saw it."""

    seconds: float
    rise_m: float  # expected
    known: bool  # what the pumps did is known
    is_accurate: bool  # and the model is good enough for a mass balance


def estimate_level(
    tank: TankConfig,
    estimate: LevelEstimate | None,
    snapshot: Snapshot,
    interval: ScanInterval,
    bridge_s: float,
) -> LevelEstimate | None:
    """None until the sensor has given a first reading."""
    now_s = snapshot.steady_s
    if tank.level is None:
        level_m = _predict_m(tank, estimate.level_m, interval) if estimate else tank.initial_m
        return _from_reading(level_m, now_s)
    reading_m = snapshot.values.get(tank.level)
    if estimate is None:
        return None if reading_m is None else _from_reading(reading_m, now_s)
    if reading_m is None:
        return _dead_reckon(tank, estimate, interval, snapshot.faults[tank.level], now_s)
    jump_m = _jump_m(tank, estimate, reading_m, interval, now_s)
    if reading_m <= _DEAD_SHARE * tank.height_m and (jump_m or estimate.fault == DEAD):
        return _dead_reckon(tank, estimate, interval, DEAD, now_s)
    if estimate.frozen and reading_m == estimate.reading_m:
        return _dead_reckon(tank, estimate, interval, FROZEN, now_s)
    if estimate.frozen or now_s - estimate.read_s > max(bridge_s, 3 * interval.seconds, 60):
        return _resume(tank, estimate, reading_m, now_s)
    undone = abs(jump_m + estimate.jump_m) < abs(jump_m) / 2
    if jump_m and estimate.spikes < _SPIKE_SCANS and not undone:
        carried = _dead_reckon(tank, estimate, interval, SPIKING, now_s)
        return replace(carried, spikes=estimate.spikes + 1)
    return _accept(tank, estimate, reading_m, jump_m, interval, now_s)


def _from_reading(level_m: float, now_s: float) -> LevelEstimate:
    return LevelEstimate(level_m, level_m, level_m, level_m, now_s, now_s)


def _resume(
    tank: TankConfig, estimate: LevelEstimate, reading_m: float, now_s: float
) -> LevelEstimate:
    """By now the estimate is no match for a reading, unless the sensor was suspect when it left."""
    fresh = _from_reading(reading_m, now_s)
    if not estimate.suspect or _agrees(tank, reading_m, estimate.alternative_m, 0.5):
        return fresh
    jumped = replace(
        fresh, alternative_m=estimate.alternative_m, jump_m=reading_m - estimate.alternative_m
    )
    return replace(
        jumped, jumped_s=now_s, fault=JUMPED, suspect_since_s=estimate.suspect_since_s, suspect=True
    )


def _predict_m(tank: TankConfig, level_m: float, interval: ScanInterval) -> float:
    """A level after the interval. Flow does not take it through the floor or the roof."""
    low_m, high_m = min(tank.floor_m, level_m), max(tank.roof_m, level_m)
    return min(max(level_m + interval.rise_m, low_m), high_m)


def _dead_reckon(
    tank: TankConfig, estimate: LevelEstimate, interval: ScanInterval, fault: str, now_s: float
) -> LevelEstimate:
    return replace(
        estimate,
        level_m=_predict_m(tank, estimate.level_m, interval),
        alternative_m=_predict_m(tank, estimate.alternative_m, interval),
        balance_m=_predict_m(tank, estimate.balance_m, interval),
        fault=fault,
        suspect_since_s=now_s if estimate.suspect_since_s is None else estimate.suspect_since_s,
    )


def _jump_m(
    tank: TankConfig,
    estimate: LevelEstimate,
    reading_m: float,
    interval: ScanInterval,
    now_s: float,
) -> float:
    """How far the reading is from the last level, if no flow can have done that. Otherwise 0."""
    step_m = reading_m - _predict_m(tank, estimate.level_m, interval)
    unseen_s = interval.seconds if estimate.spikes else now_s - estimate.read_s
    max_m = _JUMP_SHARE * tank.height_m + _JUMP_RATES * tank.max_rate_mps * unseen_s
    return step_m if abs(step_m) > max_m else 0.0


def _accept(
    tank: TankConfig,
    estimate: LevelEstimate,
    reading_m: float,
    jump_m: float,
    interval: ScanInterval,
    now_s: float,
) -> LevelEstimate:
    changed = reading_m != estimate.reading_m
    drift_m, changed_s = 0.0, now_s
    if not changed and interval.known:
        drift_m = _predict_m(tank, reading_m + estimate.drift_m, interval) - reading_m
        changed_s = estimate.changed_s
    suspect_since_s = now_s if estimate.suspect_since_s is None else estimate.suspect_since_s
    if abs(drift_m) > _FROZEN_SHARE * tank.height_m and now_s - changed_s >= _FROZEN_S:
        level_m = reading_m + drift_m
        alternative_m = (
            estimate.alternative_m if estimate.fault == IMBALANCE else level_m - estimate.jump_m
        )
        frozen = replace(estimate, level_m=level_m, alternative_m=alternative_m, frozen=True)
        return replace(frozen, fault=FROZEN, suspect_since_s=suspect_since_s)
    if jump_m and estimate.fault == IMBALANCE and _agrees(tank, reading_m, estimate.balance_m, 0.5):
        return _from_reading(reading_m, now_s)  # a sensor that had drifted is back
    offset_m, jumped_s = estimate.jump_m + jump_m, now_s if jump_m else estimate.jumped_s
    cancelled = abs(offset_m) <= max(_JUMP_SHARE * tank.height_m, abs(jump_m) / 4)
    if cancelled or (changed and now_s - jumped_s > _JUMP_DOUBT_S):
        offset_m = 0.0
    balance_m = _balance_m(tank, estimate, reading_m, jump_m, interval)
    fault, alternative_m = None, reading_m + drift_m
    if offset_m:
        fault, alternative_m = JUMPED, alternative_m - offset_m
    elif not _agrees(tank, reading_m, balance_m, 0.5 if estimate.fault == IMBALANCE else 1.0):
        fault, alternative_m = IMBALANCE, balance_m
    return LevelEstimate(
        level_m=reading_m,
        alternative_m=alternative_m,
        balance_m=balance_m,
        reading_m=reading_m,
        read_s=now_s,
        changed_s=changed_s,
        drift_m=drift_m,
        jump_m=offset_m,
        jumped_s=jumped_s,
        fault=fault,
        suspect_since_s=suspect_since_s if fault else None,
        suspect=fault is not None,
    )


def _balance_m(
    tank: TankConfig,
    estimate: LevelEstimate,
    reading_m: float,
    jump_m: float,
    interval: ScanInterval,
) -> float:
    if interval.is_accurate:
        balance_m = _predict_m(tank, estimate.balance_m, interval) + jump_m
    else:
        balance_m = estimate.balance_m + reading_m - estimate.level_m
    return reading_m + (balance_m - reading_m) * math.exp(-interval.seconds / _BALANCE_S)


def _agrees(tank: TankConfig, reading_m: float, balance_m: float, share: float) -> bool:
    tolerance_m = _BALANCE_SHARE * tank.height_m + _BALANCE_RATES * tank.max_rate_mps * _BALANCE_S
    return abs(reading_m - balance_m) <= share * tolerance_m
