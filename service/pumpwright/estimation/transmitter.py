"""Tests one level transmitter's reading against its tank's filter.

A report is a change of the reading. Its innovation is the reading, less the transmitter's offset,
less the filter's level. The step and the period of the reports are learned, so slow, held and
coarse values need no setting. Time ends no fault.
"""

import math
from dataclasses import dataclass, replace
from enum import StrEnum, auto

from pumpwright.model.config import TankConfig

_NOISE_SHARE = 0.03  # of the tank's height: waves, and a sensor's repeatability
_ZERO_SHARE = 0.005  # the same: where an open current loop lands once the PLC has clamped it
_RETURN_SHARE = 0.25  # the same: how near the estimate a reading must be, when it steps back
DEADBAND_M = 0.1  # of reporting by exception, as it is commonly set
_STEPS_M = 0.002, 0.25  # the finest and the coarsest resolution
SETTLE_S = 180.0  # a lost echo, or a wave at a switch, is over by then
_GAP_KEPT = 0.8  # at each report: one early report must not make a slow outstation look fast


class LevelFault(StrEnum):
    MISSING = auto()
    SPIKING = auto()
    ZERO = auto()  # these two last until the reading moves, near the estimate
    FROZEN = auto()
    JUMPED = auto()  # these four last until it steps back
    IMBALANCE = auto()
    CONTRADICTED = auto()
    FLAT = auto()
    DISAGREE = auto()  # of a tank, and not of one transmitter


LEVEL_FAULT_WORDS = {
    LevelFault.MISSING: "cannot be read",
    LevelFault.SPIKING: "is spiking",
    LevelFault.ZERO: "has dropped to zero",
    LevelFault.FROZEN: "is frozen",
    LevelFault.JUMPED: "has jumped further than any flow explains",
    LevelFault.IMBALANCE: "disagrees with the mass balance",
    LevelFault.CONTRADICTED: "disagrees with a level switch",
    LevelFault.FLAT: "stays flat while it should move",
    LevelFault.DISAGREE: "differs between its two transmitters",
}


@dataclass(frozen=True)
class Transmitter:
    reading_m: float  # the last that passed the test
    reported_s: float
    offset_m: float = 0.0  # by how much it is thought to read high
    drift_m: float = 0.0  # by how much more it does, if an imbalance is its doing
    step_m: float = 0.0  # of which all its changes are multiples; 0 until it has changed
    period_s: float | None = None  # about the longest recent time between reports
    missing: bool = False
    stuck: LevelFault | None = None
    doubt: LevelFault | None = None
    outlier_s: float | None = None  # since when the reading has failed the test
    spike_m: float | None = None  # the last such reading: a lost echo gives the same one again
    fault_s: float | None = None  # since when it has had some fault

    @property
    def is_live(self) -> bool:
        """Whether its reading follows the level, if perhaps with an offset."""
        return not (self.missing or self.stuck) and self.outlier_s is None

    @property
    def fault(self) -> LevelFault | None:
        passing = LevelFault.MISSING if self.missing else LevelFault.SPIKING
        return self.stuck or self.doubt or (None if self.is_live else passing)


@dataclass(frozen=True)
class ExpectedLevel:
    level_m: float
    modelled_m: float  # as far as it must have moved, by any reading of the flows
    tolerance_m: float  # how far either may be out
    disputed_m: float  # how much of `level_m` rests on a disputed flow meter, or on a draw
    rise_mps: float


def is_zero(tank: TankConfig, reading_m: float) -> bool:
    return abs(reading_m) <= _ZERO_SHARE * tank.height_m


def check_reading(
    tank: TankConfig, last: Transmitter, reading_m: float, expected: ExpectedLevel, now_s: float
) -> Transmitter:
    innovation_m = reading_m - last.offset_m - expected.level_m
    noise_m = max(_NOISE_SHARE * tank.height_m, DEADBAND_M) + last.step_m
    period_s = min(last.period_s or tank.report_s, tank.report_s)
    # The last report may have been a period old when it came.
    age_s = min(max(now_s - last.reported_s, period_s), tank.report_s)
    reach_m = noise_m + tank.max_rate_mps * age_s
    if is_zero(tank, reading_m) and last.stuck is LevelFault.ZERO:
        return replace(last, outlier_s=None)
    if is_zero(tank, reading_m) and expected.level_m > reach_m:
        may_be_true = expected.level_m <= reach_m + expected.tolerance_m  # as after a long gap
        kept_m = reading_m if may_be_true else last.reading_m
        return replace(last, reading_m=kept_m, stuck=LevelFault.ZERO, outlier_s=None)
    if reading_m == last.reading_m and last.stuck is not LevelFault.ZERO:
        unreported_m = max(DEADBAND_M, last.step_m) + abs(expected.rise_mps) * period_s
        allowed_m = unreported_m + min(expected.tolerance_m, _RETURN_SHARE * tank.height_m)
        is_frozen = abs(reading_m - last.offset_m - expected.modelled_m) > allowed_m
        # The level may have moved faster than it does now, so a report must be overdue too.
        is_overdue = now_s - last.reported_s > period_s
        stuck = LevelFault.FROZEN if is_frozen and is_overdue else last.stuck
        return replace(last, stuck=stuck, outlier_s=None)

    gate_m = reach_m + expected.tolerance_m + expected.disputed_m
    reported = _reported(last, reading_m, period_s, now_s)
    if last.doubt and _steps_back(tank, last, innovation_m, gate_m):
        return replace(reported, doubt=None, offset_m=innovation_m + last.offset_m, drift_m=0.0)
    # Between slow reports, the flows could fill a tank that is near its top, as a spike seems to.
    repeats = last.spike_m is not None and is_zero(tank, reading_m - last.spike_m)
    if abs(innovation_m) <= (noise_m if repeats else gate_m):
        return reported
    outlier_s = now_s if last.outlier_s is None else last.outlier_s
    if now_s - outlier_s < SETTLE_S + period_s:
        return replace(last, outlier_s=outlier_s, spike_m=reading_m)
    if abs(innovation_m) <= gate_m:
        return replace(reported, spike_m=None)
    offset_m = last.offset_m + innovation_m
    return replace(reported, spike_m=None, offset_m=offset_m, doubt=LevelFault.JUMPED)


def _reported(last: Transmitter, reading_m: float, period_s: float, now_s: float) -> Transmitter:
    (finest_m, coarsest_m), step_m, change_m = (
        _STEPS_M,
        last.step_m,
        abs(reading_m - last.reading_m),
    )
    while change_m > finest_m / 2:  # Euclid's algorithm
        step_m, change_m = change_m, abs(math.remainder(step_m, change_m))
    step_m = max(step_m, finest_m) if step_m <= coarsest_m else 0.0
    period_s = max(now_s - last.reported_s, _GAP_KEPT * period_s)
    last = replace(last, step_m=step_m, period_s=period_s, stuck=None, outlier_s=None)
    return replace(last, reading_m=reading_m, reported_s=now_s)


def _steps_back(tank: TankConfig, last: Transmitter, innovation_m: float, gate_m: float) -> bool:
    """The size of a drift is known only roughly, so any step against it will do."""
    if last.doubt in (LevelFault.IMBALANCE, LevelFault.FLAT) and abs(innovation_m) > gate_m:
        return -4 < innovation_m / (last.offset_m + last.drift_m or math.inf) < 0
    near_m = max(gate_m, _RETURN_SHARE * tank.height_m)
    return abs(innovation_m + last.offset_m) < min(abs(last.offset_m) / 2, near_m)
