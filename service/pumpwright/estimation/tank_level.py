"""One level for a tank, from its transmitters, its switches and its operators' resets."""

from collections.abc import Mapping
from dataclasses import replace

from pumpwright.estimation.level_validation import (
    CONTRADICTED,
    OFFSETS,
    LevelEstimate,
    ScanInterval,
    believed,
    carry_forward,
    doubted,
    estimate_level,
    with_fault,
)
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import LevelSwitch, TankConfig
from pumpwright_adapters.signals import Signal

_AGREE_SHARE = 0.05  # of the tank's height: calibration, waves, and a switch's hysteresis
_SWITCH_DELAY_S = 60.0
_VOUCHED_S = 3600.0  # an older reset says nothing of a reading that is new

DISAGREE = "differs between its two transmitters"


def follow_transmitters(
    tank: TankConfig,
    before: Mapping[str, LevelEstimate],
    switches_before: Mapping[str, bool],
    snapshot: Snapshot,
    interval: ScanInterval,
    reset_s: float,
) -> dict[str, LevelEstimate]:
    """By signal. A reset ends each doubt that began before it."""
    estimates = {}
    for signal in tank.transmitters:
        last = before.get(str(signal))
        if last and last.doubt and (last.suspect_since_s or 0.0) <= reset_s:
            last = None
        if last is None and snapshot.steady_s - reset_s < _VOUCHED_S:
            last = _as_read(snapshot, signal)  # even a zero: the tank may be empty
        if estimate := estimate_level(tank, signal, last, snapshot, interval):
            estimates[str(signal)] = _check_switches(tank, estimate, switches_before, snapshot)
    if good := next((each for each in estimates.values() if each.measured), None):
        estimates = {n: e if _is_live(e) else _beside(e, good) for n, e in estimates.items()}
    live = [each for each in estimates.values() if _is_live(each)]
    if len(live) == 2 and _agree(tank, *live):
        return {name: believed(each) if each.doubt else each for name, each in estimates.items()}
    return estimates


def tank_level(
    tank: TankConfig,
    transmitters: Mapping[str, LevelEstimate],
    before: LevelEstimate | None,
    snapshot: Snapshot,
    interval: ScanInterval,
) -> LevelEstimate | None:
    """None while no transmitter has been read. A tank that has none is only modelled."""
    now_s = snapshot.steady_s
    if not tank.transmitters:
        first = LevelEstimate(tank.initial_m, tank.initial_m, now_s)
        return carry_forward(tank, before, interval) if before else first
    good = [each for each in transmitters.values() if each.measured]
    if not good:
        return max(transmitters.values(), key=lambda e: e.suspect_since_s or 0.0, default=None)
    estimate = good[0]
    if len(good) == 2 and not _agree(tank, *good):
        since_s = before.suspect_since_s if before else None
        estimate = replace(estimate, offset_m=good[1].level_m - estimate.level_m)
        return with_fault(replace(estimate, suspect_since_s=since_s), DISAGREE, now_s)
    for switch in tank.switches:
        error_m = _error_m(switch, estimate, snapshot)
        if snapshot.values.get(switch.signal) and abs(error_m) <= _tolerance_m(tank, estimate):
            estimate = replace(estimate, level_m=estimate.level_m - error_m)
    return estimate


def _as_read(snapshot: Snapshot, signal: Signal) -> LevelEstimate | None:
    reading_m = snapshot.values.get(signal)
    return None if reading_m is None else LevelEstimate(reading_m, reading_m, snapshot.steady_s)


def _is_live(estimate: LevelEstimate) -> bool:
    return estimate.fault in (None, *OFFSETS) and estimate.outlier_s is None


def _beside(estimate: LevelEstimate, good: LevelEstimate) -> LevelEstimate:
    """A transmitter that has no reading must come back near the one that has."""
    return replace(
        estimate,
        level_m=good.level_m,
        uncertainty_m=good.uncertainty_m,
        reach_m=good.reach_m,
        unfollowed_m=good.unfollowed_m,
    )


def _tolerance_m(tank: TankConfig, *estimates: LevelEstimate) -> float:
    return _AGREE_SHARE * tank.height_m + sum(each.uncertainty_m for each in estimates)


def _agree(tank: TankConfig, one: LevelEstimate, other: LevelEstimate) -> bool:
    return abs(one.alternative_m - other.alternative_m) <= _tolerance_m(tank, one, other)


def _error_m(switch: LevelSwitch, estimate: LevelEstimate, snapshot: Snapshot) -> float:
    """How far the estimate is above the levels that the switch allows. Below them, negative."""
    if (made := snapshot.values.get(switch.signal)) is None:
        return 0.0
    above_m = estimate.level_m - switch.level_m
    return min(above_m, 0.0) if bool(made) == switch.is_high else max(above_m, 0.0)


def _check_switches(
    tank: TankConfig, estimate: LevelEstimate, before: Mapping[str, bool], snapshot: Snapshot
) -> LevelEstimate:
    """At the moment that a switch turns, the level is known. At other times it is bounded."""
    if not (tank.switches and _is_live(estimate)):
        return estimate
    tolerance_m, now_s = _tolerance_m(tank, estimate), snapshot.steady_s
    for switch in tank.switches:
        made = snapshot.values.get(switch.signal)
        turned = made is not None and before.get(str(switch.signal), bool(made)) != bool(made)
        if (
            estimate.doubt
            and turned
            and abs(estimate.alternative_m - switch.level_m) <= tolerance_m
        ):
            estimate = believed(estimate)
    error_m = max((_error_m(switch, estimate, snapshot) for switch in tank.switches), key=abs)
    if abs(error_m) <= tolerance_m:
        return replace(estimate, contradicted_s=None)
    since_s = now_s if estimate.contradicted_s is None else estimate.contradicted_s
    if now_s - since_s < _SWITCH_DELAY_S:
        return replace(estimate, contradicted_s=since_s)
    return doubted(replace(estimate, contradicted_s=None), error_m, CONTRADICTED, now_s)
