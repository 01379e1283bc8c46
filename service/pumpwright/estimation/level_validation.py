"""Follows one level transmitter: the level between its reports, and whether to believe them.

A report is a change of the reading. Between reports the level is carried forward at the rate that
the model expects, and its uncertainty grows. So slow, held and coarse values need no setting.

    the reading                           the level is             the doubt ends when
    is missing                            carried forward          (there is none)
    steps further than any flow explains  carried forward          it returns within minutes
    stays at that step                    read, less the step      it steps back
    steps to the value of its last spike  carried forward          it returns, or stays there
    creeps back from out of range         read, less the step      it steps back
    parts from the mass balance           read, less the drift     it steps back
    is zero, or does not move             carried forward          it fits the mass balance again

Time ends no doubt. `tank_level.py` adds the other evidence: a second transmitter, a switch, and an
operator's reset.
"""

import math
from dataclasses import dataclass, replace

from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import TankConfig
from pumpwright_adapters.signals import Signal

# Shares are of the tank's height, and rates are of the fastest that its level can move.
_NOISE_SHARE = 0.03
_DEAD_SHARE = 0.005  # where an open current loop lands once the PLC has clamped it
_FROZEN_SHARE = 0.04
_SAME_SPIKE_SHARE = 0.002
_RETURN_SHARE = 0.25  # how near the estimate a sensor must come back
_RETURN_FACTOR = 1.5  # or this many times a fair model's drift, if it was only missing
_DEADBAND_M = 0.1  # of reporting by exception, as it is commonly set
_COARSEST_M, _FINEST_M = 0.25, 0.002
_LOST_ECHO_S = 180.0
_LATE_REPORT_S = 60.0
BALANCE_S = 3600.0  # the balance forgets its error at this pace
_BALANCE_SHARE, _BALANCE_RATE = 0.04, 0.3  # the error that a fair model may keep up
_ACCURATE_RATE, _ROUGH_RATE = 0.08, 0.25  # the error that it usually makes
_DRIFT_SEEN = 0.25, 2.0  # the least and most of a drift that the mass balance shows

SPIKING = "is spiking"
DEAD = "has dropped to zero"
FROZEN = "is frozen"
JUMPED = "has jumped further than any flow explains"
IMBALANCE = "disagrees with the mass balance"
CONTRADICTED = "disagrees with a level switch"
OFFSETS = (JUMPED, IMBALANCE, CONTRADICTED)  # the reading moves, but may be off by `offset_m`


@dataclass(frozen=True)
class LevelEstimate:
    level_m: float  # what control works from
    reading_m: float  # the last report that was accepted
    reported_s: float
    offset_m: float = 0.0  # by how much the sensor is thought to read high
    uncertainty_m: float = 0.0  # the error that `level_m` is likely to stay within
    reach_m: float = 0.0  # the error that flows could have made since the last report
    unfollowed_m: float = 0.0  # the part of that from times when some link's state was unknown
    resolution_m: float = 0.0  # the step of the readings; 0 until one has been seen
    report_gap_s: float | None = None  # between the last two reports
    surprise_m: float | None = None  # in the scan of a report: how far it was above the estimate
    imbalance_m: float = 0.0  # the sum of recent surprises
    disputed_m: float = 0.0  # since the last report: see `ScanInterval`
    comparable: bool = True  # the model has been accurate since the last report
    overdue_s: float | None = None  # since when the reading should have changed
    outlier_s: float | None = None  # since when no flow has explained the reading
    spike_m: float | None = None  # the last such reading: a lost echo gives the same one again
    out_of_range_m: float | None = None  # the last reading out of range, since the last within it
    contradicted_s: float | None = None  # since when a switch has disagreed
    doubt: str | None = None  # lasts until evidence ends it
    fault: str | None = None  # what is wrong at this scan
    suspect_since_s: float | None = None  # since when there has been some fault

    @property
    def measured(self) -> bool:
        return self.fault is None

    @property
    def alternative_m(self) -> float:
        """The level if the sensor is right after all."""
        return self.level_m + self.offset_m

    @property
    def span_m(self) -> tuple[float, float]:
        """The lowest and highest that the level may be. The guards protect both."""
        low_m, high_m = sorted((self.level_m, self.alternative_m))
        return low_m - self.uncertainty_m, high_m + self.uncertainty_m


@dataclass(frozen=True)
class ScanInterval:
    """The time since the last scan, as one tank saw it."""

    seconds: float
    rise_m: float  # expected
    known: bool  # what its pumps did is known
    is_accurate: bool  # and the model is good enough for a mass balance
    disputed_m: float = 0.0  # the extra rise, if a disputed speed or demand is wrong
    unsure_m: float = 0.0  # as much of that as is still believable
    is_followed: bool = False  # the model has the state of every link that controls can move


def estimate_level(
    tank: TankConfig,
    signal: Signal,
    before: LevelEstimate | None,
    snapshot: Snapshot,
    interval: ScanInterval,
) -> LevelEstimate | None:
    """None until the sensor has given a first reading other than zero."""
    reading_m, now_s = snapshot.values.get(signal), snapshot.steady_s
    if before is None:
        is_usable = reading_m is not None and not is_zero(tank, reading_m)
        return LevelEstimate(reading_m, reading_m, now_s) if reading_m and is_usable else None
    estimate = carry_forward(tank, before, interval)
    if reading_m is None:
        last_m = snapshot.out_of_range.get(signal, estimate.out_of_range_m)
        return with_fault(replace(estimate, out_of_range_m=last_m), snapshot.faults[signal], now_s)
    near_empty = estimate.level_m <= _NOISE_SHARE * tank.height_m + _DEADBAND_M
    if is_zero(tank, reading_m) and (before.doubt == DEAD or not near_empty):
        return with_fault(replace(estimate, doubt=DEAD), DEAD, now_s)
    if reading_m == before.reading_m and before.doubt != DEAD:
        return _without_report(tank, before, estimate, interval, now_s)
    return _with_report(tank, estimate, reading_m, interval, now_s)


def is_zero(tank: TankConfig, reading_m: float) -> bool:
    return reading_m <= _DEAD_SHARE * tank.height_m


def carry_forward(
    tank: TankConfig, estimate: LevelEstimate, interval: ScanInterval
) -> LevelEstimate:
    """Flow does not take a level through the floor or the roof."""
    low_m, high_m = min(tank.floor_m, estimate.level_m), max(tank.roof_m, estimate.level_m)
    likely_mps, possible_mps = _error_rates_mps(tank, interval)
    likely_m = max(likely_mps * interval.seconds, interval.unsure_m)
    # Waiting must not make an outlier look possible.
    possible_m = possible_mps * interval.seconds if estimate.outlier_s is None else 0.0
    return replace(
        estimate,
        level_m=min(max(estimate.level_m + interval.rise_m, low_m), high_m),
        uncertainty_m=min(estimate.uncertainty_m + likely_m, tank.height_m),
        disputed_m=estimate.disputed_m + interval.disputed_m,
        reach_m=estimate.reach_m + possible_m,
        unfollowed_m=estimate.unfollowed_m + possible_m * (not interval.is_followed),
        surprise_m=None,
        comparable=estimate.comparable and interval.is_accurate,
    )


def with_fault(estimate: LevelEstimate, fault: str | None, now_s: float) -> LevelEstimate:
    since_s = now_s if estimate.suspect_since_s is None else estimate.suspect_since_s
    return replace(estimate, fault=fault, suspect_since_s=since_s if fault else None)


def doubted(estimate: LevelEstimate, error_m: float, doubt: str, now_s: float) -> LevelEstimate:
    """Takes the sensor to read higher, by `error_m`, than was thought."""
    shifted = replace(
        estimate,
        level_m=estimate.level_m - error_m,
        offset_m=estimate.offset_m + error_m,
        imbalance_m=0.0,
        doubt=doubt,
    )
    return with_fault(shifted, doubt, now_s)


def believed(estimate: LevelEstimate) -> LevelEstimate:
    """Takes the sensor to be right."""
    cleared = replace(estimate, level_m=estimate.alternative_m, offset_m=0.0, imbalance_m=0.0)
    return replace(cleared, doubt=None, fault=None, suspect_since_s=None)


def _error_rates_mps(tank: TankConfig, interval: ScanInterval) -> tuple[float, float]:
    """How fast the estimate is likely to part from the level, and how fast it possibly can."""
    if not interval.known:
        return tank.max_rate_mps, 2 * tank.max_rate_mps
    rate = _ACCURATE_RATE if interval.is_accurate else _ROUGH_RATE
    return rate * tank.max_rate_mps, tank.max_rate_mps


def _undisputed_m(estimate: LevelEstimate, surprise_m: float) -> float:
    """The part of a surprise that no disputed speed or demand explains."""
    low_m, high_m = sorted((0.0, estimate.disputed_m))
    return surprise_m - min(max(surprise_m, low_m), high_m)


def _without_report(
    tank: TankConfig,
    before: LevelEstimate,
    estimate: LevelEstimate,
    interval: ScanInterval,
    now_s: float,
) -> LevelEstimate:
    """A working sensor was within its deadband of the level, at most one period ago."""
    estimate = replace(estimate, outlier_s=None, out_of_range_m=None)
    deadband_m = max(_DEADBAND_M, estimate.resolution_m)
    moved_m = abs(_undisputed_m(estimate, estimate.reading_m - estimate.alternative_m))
    overdue_s = now_s if estimate.overdue_s is None else estimate.overdue_s
    likely_m, possible_m = (mps * tank.report_s for mps in _error_rates_mps(tank, interval))
    is_overdue = interval.known and moved_m > deadband_m + likely_m + _FROZEN_SHARE * tank.height_m
    if estimate.doubt == FROZEN or (
        is_overdue and now_s - overdue_s > tank.report_s + _LATE_REPORT_S
    ):
        return with_fault(replace(estimate, doubt=FROZEN), FROZEN, now_s)
    estimate = replace(
        estimate,
        uncertainty_m=min(
            estimate.uncertainty_m, max(deadband_m, likely_m, abs(estimate.disputed_m))
        ),
        # After an outage a gateway may give its old value first, and the true one later.
        reach_m=min(
            estimate.reach_m, max(before.reach_m, possible_m) if interval.known else math.inf
        ),
        overdue_s=overdue_s if is_overdue else None,
    )
    return with_fault(estimate, estimate.doubt, now_s)


def _with_report(
    tank: TankConfig,
    estimate: LevelEstimate,
    reading_m: float,
    interval: ScanInterval,
    now_s: float,
) -> LevelEstimate:
    step_m, accepted = reading_m - estimate.alternative_m, _accept(estimate, reading_m, now_s)
    if _crept_into_range(tank, estimate, reading_m):
        return doubted(replace(accepted, surprise_m=None), step_m, JUMPED, now_s)
    if abs(reading_m - estimate.level_m) + estimate.uncertainty_m < abs(estimate.offset_m) / 2:
        return believed(accepted)  # it has stepped back
    is_possible = abs(step_m) <= _largest_step_m(tank, estimate, interval)
    if not is_possible or _repeats_spike(tank, estimate, reading_m):
        outlier_s = now_s if estimate.outlier_s is None else estimate.outlier_s
        # Slow telemetry holds a lost echo until its next report.
        held_s = min(estimate.report_gap_s or tank.report_s, tank.report_s)
        if now_s - outlier_s < _LOST_ECHO_S + held_s:
            spiking = replace(estimate, outlier_s=outlier_s, spike_m=reading_m)
            return with_fault(spiking, estimate.doubt or SPIKING, now_s)
        accepted = replace(accepted, spike_m=None)
    if is_possible:
        return _check_balance(tank, estimate, accepted, now_s)
    least, most = _DRIFT_SEEN
    if estimate.doubt == IMBALANCE and least <= -estimate.offset_m / step_m <= most:
        return believed(accepted)  # it has stepped back from its drift
    return doubted(replace(accepted, surprise_m=None), step_m, JUMPED, now_s)


def _largest_step_m(tank: TankConfig, estimate: LevelEstimate, interval: ScanInterval) -> float:
    """What the flows could have made. But a long gap must not make every offset look possible."""
    possible_m = estimate.reach_m + estimate.uncertainty_m + tank.max_rate_mps * interval.seconds
    drift_m = _ACCURATE_RATE * estimate.reach_m + abs(estimate.disputed_m)
    likely_m = _RETURN_FACTOR * min(drift_m, estimate.uncertainty_m) + estimate.unfollowed_m
    if estimate.doubt in (DEAD, FROZEN):
        likely_m = 0.0
    noise_m = _noise_m(tank, estimate)
    return min(noise_m + possible_m, max(noise_m + likely_m, _RETURN_SHARE * tank.height_m))


def _noise_m(tank: TankConfig, estimate: LevelEstimate) -> float:
    return max(_NOISE_SHARE * tank.height_m, _DEADBAND_M) + estimate.resolution_m


def _crept_into_range(tank: TankConfig, estimate: LevelEstimate, reading_m: float) -> bool:
    """Whether it is back in range only because the level moved. Then its error is still there."""
    if estimate.out_of_range_m is None:
        return False
    in_one_report_m = _noise_m(tank, estimate) + tank.max_rate_mps * tank.report_s
    from_estimate_m = abs(reading_m - estimate.level_m) + estimate.uncertainty_m
    return abs(reading_m - estimate.out_of_range_m) < min(in_one_report_m, from_estimate_m)


def _repeats_spike(tank: TankConfig, estimate: LevelEstimate, reading_m: float) -> bool:
    """Between slow reports, the flows could fill a tank that is near its top. A spike hides so."""
    return (
        estimate.spike_m is not None
        and abs(reading_m - estimate.spike_m) <= _SAME_SPIKE_SHARE * tank.height_m
        and abs(reading_m - estimate.alternative_m) > _noise_m(tank, estimate)
    )


def _accept(estimate: LevelEstimate, reading_m: float, now_s: float) -> LevelEstimate:
    """A coarse reading moves the estimate only as far as the edge of its step."""
    change_m = abs(reading_m - estimate.reading_m)
    resolution_m = _common_step_m(estimate.resolution_m, change_m)
    half_m = min(resolution_m, estimate.resolution_m) / 2
    step_m = reading_m - estimate.alternative_m
    surprise_m = math.copysign(max(abs(step_m) - half_m, 0.0), step_m)
    return replace(
        estimate,
        level_m=estimate.level_m + surprise_m,
        reading_m=reading_m,
        reported_s=now_s,
        uncertainty_m=half_m / 2,
        reach_m=0.0,
        unfollowed_m=0.0,
        resolution_m=resolution_m,
        report_gap_s=now_s - estimate.reported_s,
        surprise_m=surprise_m,
        disputed_m=0.0,
        comparable=True,
        overdue_s=None,
        outlier_s=None,
        out_of_range_m=None,
    )


def _common_step_m(step_m: float, change_m: float) -> float:
    """The largest step of which both are multiples, by Euclid's algorithm."""
    while change_m > _FINEST_M / 2:
        step_m, change_m = change_m, abs(math.remainder(step_m, change_m))
    return max(step_m, _FINEST_M) if step_m <= _COARSEST_M else 0.0


def _check_balance(
    tank: TankConfig, before: LevelEstimate, estimate: LevelEstimate, now_s: float
) -> LevelEstimate:
    imbalance_m = before.imbalance_m * math.exp(-(now_s - before.reported_s) / BALANCE_S)
    if before.comparable and before.fault in (None, *OFFSETS):
        imbalance_m += _undisputed_m(before, estimate.surprise_m or 0.0)
    tolerance_m = _BALANCE_SHARE * tank.height_m + _BALANCE_RATE * tank.max_rate_mps * BALANCE_S
    doubt = before.doubt if before.doubt in OFFSETS else JUMPED if before.offset_m else None
    if abs(imbalance_m) > tolerance_m:
        return doubted(estimate, imbalance_m, doubt or IMBALANCE, now_s)
    return with_fault(replace(estimate, imbalance_m=imbalance_m, doubt=doubt), doubt, now_s)
