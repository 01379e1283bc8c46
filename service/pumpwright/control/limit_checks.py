"""How near each level is to its limits, and whether it is known well enough to act on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from pumpwright.control.inputs import ControlInputs
from pumpwright.estimation.snapshot import STALE_S
from pumpwright.estimation.transmitter import LevelFault
from pumpwright.model.config import TankConfig

Side = Literal["low", "high"]
SIGNS: Mapping[Side, int] = {"low": 1, "high": -1}  # so that lower is worse on both sides

# Shares of the room between the limits. Plans keep 2.5% or more clear of them.
TRIGGER_SHARE, DEADBAND_SHARE = 0.01, 0.05
RULES_SHARES = {"low": (0.35, 0.55), "high": (0.12, 0.25), "short of pumps": (0.65, 0.72)}
"""From the limit: where the level rules act, and where they let go."""


class Urgency(IntEnum):
    ROUTINE = 0  # outside the level rules' band
    LIMIT = 1
    CRITICAL = 2  # a deadband past the limit, or as good as empty or full


@dataclass(frozen=True)
class LimitCheck:
    tank: str
    side: Side
    margin: float  # to the limit by the next scan, as a share of the room
    urgency: Urgency | None  # the highest that the level has reached
    kept: Urgency | None  # the highest whose deadband it has not left


def is_lost(inputs: ControlInputs, tank: str) -> bool:
    """Whether a suspect level has been bridged for too long, or may be at either limit."""
    level = inputs.plant.levels[tank]
    is_spike = any(each.outlier_s == level.fault_s for each in level.transmitters.values())
    if level.fault_s is None or (level.fault is LevelFault.SPIKING and is_spike):
        return False
    bridge_s = inputs.config.site.settings.control.bridge_minutes * 60
    # A flat level may be an overflow or a burst main, and no command suits both.
    if inputs.snapshot.steady_s - level.fault_s >= bridge_s or level.fault is LevelFault.FLAT:
        return True
    checks = list(check_limits(inputs, inputs.config.tanks[tank], level.span_m))
    return sum(check.urgency is not None for check in checks) == len(SIGNS)


def check_limits(
    inputs: ControlInputs,
    tank: TankConfig,
    span_m: tuple[float, float],
    by_rules: bool = False,
    planned_mps: float | None = None,
) -> Iterator[LimitCheck]:
    """`planned_mps` is the level's rise in a step of the plan that is just beginning."""
    low_m, high_m = inputs.overrides.limits_m[tank.name]
    low_m, high_m = max(low_m, tank.floor_m), min(high_m, tank.roof_m)
    room_m = max(high_m - low_m, tank.wall_m)
    deadband_m = min(DEADBAND_SHARE * (tank.limits_m[1] - tank.limits_m[0]), room_m / 3)
    rise_mps = inputs.plant.inflow_lps.get(tank.name, 0.0) / 1000 / tank.area_m2
    next_mps = rise_mps if planned_mps is None else planned_mps
    rise_m = rise_mps * STALE_S + next_mps * inputs.config.scan_s  # a command takes time to act
    sides: list[tuple[Side, float, float, float]] = [("low", low_m, tank.limits_m[0], tank.floor_m)]
    if not (tank.has_altitude_valve and high_m >= tank.roof_m - 0.005) or by_rules:
        sides.append(("high", high_m, tank.limits_m[1], tank.roof_m))
    for side, limit_m, site_limit_m, wall_m in sides:
        sign = SIGNS[side]
        level_m = min(sign * end_m for end_m in span_m) + min(sign * rise_m, 0.0)
        # A limit that an override or a reserve has tightened is no emergency.
        critical_m = max(
            min(sign * limit_m, sign * site_limit_m) - DEADBAND_SHARE * room_m,
            sign * wall_m + tank.wall_m,
        )
        trigger_m = max(sign * limit_m + TRIGGER_SHARE * room_m, critical_m)
        release_m = trigger_m + deadband_m
        bands_m = {
            Urgency.CRITICAL: (critical_m, release_m),
            Urgency.LIMIT: (trigger_m, release_m),
        }
        if by_rules:
            act_m, let_go_m = _rules_band_m(inputs, tank, side, low_m, high_m)
            bands_m[Urgency.ROUTINE] = sign * act_m, sign * let_go_m
        urgency, kept = (
            next((each for each, band_m in bands_m.items() if level_m <= band_m[end]), None)
            for end in (0, 1)
        )
        yield LimitCheck(tank.name, side, (level_m - sign * limit_m) / room_m, urgency, kept)


def _rules_band_m(
    inputs: ControlInputs, tank: TankConfig, side: Side, low_m: float, high_m: float
) -> tuple[float, float]:
    """It is above the reserve. A tank that has lost a pump may not recover, so stays fuller."""
    reserve_m = float(inputs.config.site.reserves[tank.name].level_m(tank.reserve_m, low_m, high_m))
    room_m = high_m - low_m
    reserve_m = min(max(reserve_m, low_m), high_m - (TRIGGER_SHARE + DEADBAND_SHARE) * room_m)
    band_m = high_m - reserve_m
    if side == "high":
        act, let_go = RULES_SHARES[side]
        return high_m - act * band_m, high_m - let_go * band_m
    held, states = inputs.overrides.held, inputs.plant.actuators
    is_short = any(
        states[link].fault or (link in held and not held[link].value) for link in tank.suppliers
    )
    act, let_go = RULES_SHARES["short of pumps" if is_short else side]
    act_m = max(low_m + act * room_m, reserve_m + TRIGGER_SHARE * band_m)
    return act_m, reserve_m + let_go * band_m
