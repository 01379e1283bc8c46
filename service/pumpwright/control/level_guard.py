"""Keeps every tank within its limits, whatever the plan and the price.

A guard begins as a level is about to reach its limit. It makes as few moves as should turn it,
adds another whenever that has not worked, and keeps them all until the level is well clear.

    urgency   the level is                     the guard may
    ROUTINE   outside the level rules' band    use pumps that are free to start or stop
    LIMIT     at its limit                     go over a limit on starts
    CRITICAL  far past it, or near empty/full  use everything, cut run and rest times short,
                                               and stop a pump that an operator holds running

It never starts a pump that is held off, or that has a fault. With no plan, the same guard with a
narrower band, which lies above the tank's reserve, is the level rules.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

from pumpwright.control.inputs import Command, Commands, ControlInputs
from pumpwright.control.interlocks import is_locked_out
from pumpwright.estimation.level_validation import SPIKING
from pumpwright.model.config import TankConfig
from pumpwright.model.influence import Move

Side = Literal["low", "high"]

# Shares of the room between the limits. Plans keep 2.5% or more clear of them.
_TRIGGER_SHARE, _RELEASE_SHARE, _CRITICAL_SHARE, _STAGE_SHARE = 0.01, 0.06, 0.05, 0.015
_RULES_SHARES: Mapping[Side, tuple[float, float]] = {"low": (0.35, 0.55), "high": (0.12, 0.25)}
# For a tank whose pump another tank's guard would stop. With the usual share, the two guards
# would start and stop that pump every hour, and leave both tanks with no reserve.
_CONTESTED_RELEASE_SHARE = 0.35
_SHORT_OF_PUMPS_SHARES = (0.65, 0.72)  # in place of the low ones
_RAMP_S = 20.0  # from a command to its effect on the flow
_STAGE_S = 300.0
_SIGNS: Mapping[Side, int] = {"low": 1, "high": -1}


class Urgency(IntEnum):
    ROUTINE = 0
    LIMIT = 1
    CRITICAL = 2


@dataclass(frozen=True)
class LevelGuard:
    side: Side
    urgency: Urgency
    links: tuple[str, ...]  # whose moves it has made
    last_move_m: float  # the margin to the limit at its last move
    last_move_s: float


@dataclass(frozen=True)
class _LimitCheck:
    tank: TankConfig
    side: Side
    margin_m: float  # to the limit, by the next scan
    room_m: float
    urgency: Urgency | None
    clear: Urgency | None  # the lowest urgency whose deadband it has left behind


def guard_levels(
    inputs: ControlInputs,
    before: Mapping[str, LevelGuard],
    by_rules: bool,
    planned_mps: Mapping[str, float],
) -> tuple[dict[str, LevelGuard], Commands]:
    """The guards by tank, and the commands that they insist on.

    `planned_mps` is each level's rise in a step of the plan that is just beginning.
    """
    guards = {}
    for name, tank in inputs.config.tanks.items():
        if name in inputs.plant.levels and tank.level and not is_lost(inputs, name):
            contested = _is_contested(inputs, before, name)
            checks = _check_limits(inputs, tank, by_rules, planned_mps.get(name), contested)
            if guard := _next_guard(inputs, before.get(name), checks):
                guards[name] = guard
    return guards, _commands(inputs, guards) if guards else {}


def is_lost(inputs: ControlInputs, tank: str) -> bool:
    """Whether a suspect level has been bridged for too long, or may be at either limit."""
    estimate = inputs.plant.levels[tank]
    is_spike = estimate.fault == SPIKING and estimate.outlier_s == estimate.suspect_since_s
    if estimate.suspect_since_s is None or is_spike:
        return False
    bridge_s = inputs.config.site.settings.control.bridge_minutes * 60
    if inputs.snapshot.steady_s - estimate.suspect_since_s >= bridge_s:
        return True
    checks = _check_limits(inputs, inputs.config.tanks[tank], by_rules=False)
    return sum(check.urgency is not None for check in checks) == len(_SIGNS)


def moves_of(inputs: ControlInputs, tank: str, side: Side) -> tuple[Move, ...]:
    influence = inputs.config.influence
    return (influence.raising if side == "low" else influence.lowering).get(tank, ())


def _is_contested(inputs: ControlInputs, guards: Mapping[str, LevelGuard], tank: str) -> bool:
    """Whether the guard of another low tank stops a pump that supplies this one."""
    return any(
        not move.on and move.link in guard.links
        for name, guard in guards.items()
        if name != tank and guard.side == "low" and guard.urgency
        for move in moves_of(inputs, name, "low")
        if move.link in inputs.config.tanks[tank].suppliers
    )


def _check_limits(
    inputs: ControlInputs,
    tank: TankConfig,
    by_rules: bool,
    planned_mps: float | None = None,
    contested: bool = False,
) -> list[_LimitCheck]:
    estimate = inputs.plant.levels[tank.name]
    low_m, high_m = inputs.overrides.limits_m[tank.name]
    low_m, high_m = max(low_m, tank.floor_m), min(high_m, tank.roof_m)
    room_m = max(high_m - low_m, 0.01)
    rise_mps = inputs.plant.prediction.inflow_lps.get(tank.name, 0.0) / 1000 / tank.area_m2
    next_mps = rise_mps if planned_mps is None else planned_mps
    rise_m = rise_mps * _RAMP_S + next_mps * inputs.config.scan_s
    sides: list[tuple[Side, float, float, float]] = [("low", low_m, tank.limits_m[0], tank.floor_m)]
    if not (tank.has_altitude_valve and high_m >= tank.roof_m - 0.005) or by_rules:
        sides.append(("high", high_m, tank.limits_m[1], tank.roof_m))
    checks = []
    for side, limit_m, site_limit_m, physical_m in sides:
        sign = _SIGNS[side]  # so that lower is worse on both sides
        level_m = min(sign * end_m for end_m in estimate.span_m) + min(sign * rise_m, 0.0)
        # A limit that an override or a reserve has tightened is no emergency.
        critical_m = max(
            min(sign * limit_m, sign * site_limit_m) - _CRITICAL_SHARE * room_m,
            sign * physical_m + tank.wall_m,
        )
        limit_at_m = max(sign * limit_m + _TRIGGER_SHARE * room_m, critical_m)
        band_m = (
            _rules_band_m(inputs, tank, side, low_m, high_m) if by_rules else (limit_m, limit_m)
        )
        routine, done = (sign * each_m for each_m in band_m)
        release_share = _CONTESTED_RELEASE_SHARE if contested and side == "low" else _RELEASE_SHARE
        clear_m = limit_at_m + (release_share - _TRIGGER_SHARE) * room_m
        urgency = clear = None
        if level_m <= limit_at_m:
            urgency = Urgency.CRITICAL if level_m <= critical_m else Urgency.LIMIT
        elif by_rules and level_m <= routine:
            urgency = Urgency.ROUTINE
        if level_m > clear_m:
            clear = Urgency.LIMIT if by_rules and level_m <= done else Urgency.ROUTINE
        checks.append(_LimitCheck(tank, side, level_m - sign * limit_m, room_m, urgency, clear))
    return checks


def _rules_band_m(
    inputs: ControlInputs, tank: TankConfig, side: Side, low_m: float, high_m: float
) -> tuple[float, float]:
    """The level at which the level rules act on this side, and that at which they let go.

    A tank that has lost a pump may not recover from low, so they keep it fuller.
    """
    reserve_m = float(inputs.config.site.reserves[tank.name].level_m(tank.reserve_m, low_m, high_m))
    room_m = high_m - low_m
    reserve_m = min(max(reserve_m, low_m), high_m - _RELEASE_SHARE * room_m)
    band_m = high_m - reserve_m
    if side == "high":
        act, let_go = _RULES_SHARES[side]
        return high_m - act * band_m, high_m - let_go * band_m
    held, states = inputs.overrides.held, inputs.plant.actuators
    is_short = any(
        states[link].fault or (link in held and not held[link].value) for link in tank.suppliers
    )
    act, let_go = _SHORT_OF_PUMPS_SHARES if is_short else _RULES_SHARES[side]
    act_m = max(low_m + act * room_m, reserve_m + _TRIGGER_SHARE * band_m)
    return act_m, reserve_m + let_go * band_m


def _next_guard(
    inputs: ControlInputs, guard: LevelGuard | None, checks: list[_LimitCheck]
) -> LevelGuard | None:
    now_s = inputs.snapshot.steady_s
    own = next((t for t in checks if guard and t.side == guard.side), None)
    pressing = [check for check in checks if check.urgency is not None]
    worst = max(pressing, key=lambda check: check.urgency or 0, default=None)
    overtaken = (
        worst and own and (worst.urgency or 0) > (-1 if own.urgency is None else own.urgency)
    )
    if guard and own and own.clear != Urgency.ROUTINE and not overtaken:
        urgency = Urgency.ROUTINE if own.clear else max(guard.urgency, own.urgency or guard.urgency)
        slipped = own.margin_m <= guard.last_move_m - _STAGE_SHARE * own.room_m
        overdue = now_s - guard.last_move_s >= _STAGE_S
        worse = (
            slipped or urgency > guard.urgency or (overdue and own.margin_m <= guard.last_move_m)
        )
        guard = replace(guard, urgency=urgency)
        if worse or own.urgency == Urgency.CRITICAL:
            return _add_moves(inputs, guard, own, at_least_one=True)
        if overdue or own.margin_m > guard.last_move_m + _STAGE_SHARE * own.room_m:
            return replace(guard, last_move_m=own.margin_m, last_move_s=now_s)
        return guard
    if worst is None or worst.urgency is None:
        return None
    made = tuple(
        move.link
        for move in moves_of(inputs, worst.tank.name, worst.side)
        if _is_made(inputs, move) and (move.on or worst.side == "high")
    )
    guard = LevelGuard(worst.side, worst.urgency, made, worst.margin_m, now_s)
    return _add_moves(inputs, guard, worst, at_least_one=worst.margin_m < 0)


def _is_made(inputs: ControlInputs, move: Move) -> bool:
    return bool(inputs.plant.actuators[move.link].value) == move.on


def _add_moves(
    inputs: ControlInputs, guard: LevelGuard, check: _LimitCheck, at_least_one: bool
) -> LevelGuard:
    """Adds moves until the level should turn, or all of them in an emergency."""
    tank, links = check.tank.name, list(guard.links)
    short_lps = -_SIGNS[guard.side] * inputs.plant.prediction.inflow_lps.get(tank, 0.0)
    everything = check.urgency == Urgency.CRITICAL
    for move in _remaining_moves(inputs, guard, moves_of(inputs, tank, guard.side)):
        if short_lps < 0 and not at_least_one and not everything:
            break
        if _is_made(inputs, move):
            links.append(move.link)
        elif _within_power(inputs, move, links):
            links.append(move.link)
            if not inputs.plant.actuators[move.link].fault:
                short_lps, at_least_one = short_lps - move.effect_lps, False
    now_s = inputs.snapshot.steady_s
    return LevelGuard(guard.side, guard.urgency, tuple(links), check.margin_m, now_s)


def _remaining_moves(
    inputs: ControlInputs, guard: LevelGuard, moves: tuple[Move, ...]
) -> list[Move]:
    """The moves left to make, those that break no rule first."""
    left = [
        (needed, index)
        for index, move in enumerate(moves)
        if move.link not in guard.links and (needed := _urgency_needed(inputs, move)) is not None
    ]
    return [moves[index] for needed, index in sorted(left) if needed <= guard.urgency]


def _urgency_needed(inputs: ControlInputs, move: Move) -> Urgency | None:
    """The urgency that justifies a move. None if nothing does."""
    actuator, state = inputs.config.actuators[move.link], inputs.plant.actuators[move.link]
    now_s = inputs.snapshot.steady_s
    is_stop = actuator.kind == "pump" and not move.on
    if move.link in inputs.left_to_plc or (state.fault and not is_stop):
        return None
    if move.only_with and not inputs.plant.actuators[move.only_with].effective:
        return None
    if move.on and is_locked_out(inputs, move.link):
        return None
    if move.link in inputs.overrides.held:
        return Urgency.CRITICAL if is_stop else None
    if move.on and state.resting(actuator, now_s):
        return Urgency.CRITICAL
    if not move.on and (actuator.always_on or state.must_run_on(actuator, now_s)):
        return Urgency.CRITICAL
    return Urgency.LIMIT if move.on and state.out_of_starts(actuator) else Urgency.ROUTINE


def _within_power(inputs: ControlInputs, move: Move, links: Collection[str]) -> bool:
    """Whether the move keeps its station within its power limit. A tripped breaker stops all."""
    actuators, rated_kw = inputs.plant.actuators, inputs.config.influence.rated_kw
    for station in inputs.config.site.settings.stations.values():
        if move.on and station.max_power_kw and move.link in station.pumps:
            others = [
                p for p in station.pumps if p in links or (p in actuators and actuators[p].value)
            ]
            total_kw = sum(rated_kw.get(pump, 0.0) for pump in {*others, move.link})
            return not others or total_kw <= station.max_power_kw
    return True


def _value(inputs: ControlInputs, move: Move, guard: LevelGuard) -> float:
    """Full speed, unless the station has no power to spare: then the speed that it has."""
    actuator, state = inputs.config.actuators[move.link], inputs.plant.actuators[move.link]
    if move.on and not _within_power(inputs, move, guard.links):
        return actuator.clamp(state.value or 0.0)
    return actuator.high if move.on else 0.0


def _commands(inputs: ControlInputs, guards: Mapping[str, LevelGuard]) -> Commands:
    """Where guards disagree, the more urgent one wins.

    Between equals the pump runs, unless that would overflow a tank. No tank is saved by cutting the
    supply of another that is at its limit too.
    """
    votes = sorted(_votes(inputs, guards), key=lambda vote: vote[0])
    return {link: command for _, link, command in votes}


def _votes(
    inputs: ControlInputs, guards: Mapping[str, LevelGuard]
) -> Iterator[tuple[tuple[Urgency, bool], str, Command]]:
    for tank, guard in guards.items():
        critical = guard.urgency == Urgency.CRITICAL
        cause = f"level {'guard' if guard.urgency else 'rules'}: {tank} is {guard.side}"
        for move in moves_of(inputs, tank, guard.side):
            actuator = inputs.config.actuators[move.link]
            needed = _urgency_needed(inputs, move)
            if move.link in guard.links and needed is not None and needed <= guard.urgency:
                command = Command(_value(inputs, move, guard), cause)
                rank = guard.urgency, move.on != critical
                if guard.side == "low" and not move.on:
                    rank = min(guard.urgency, Urgency.LIMIT), False
                if guard.side == "low" and _has_water_to_spare(inputs, tank, move):
                    rank = Urgency.ROUTINE, move.on
                yield rank, move.link, command
            elif actuator.always_on and not move.on and move.link not in inputs.overrides.held:
                yield (Urgency.ROUTINE, False), move.link, Command(actuator.low, cause)


def _has_water_to_spare(inputs: ControlInputs, tank: str, move: Move) -> bool:
    """Whether it is low only by a raised limit. A pump that runs for it is not stopped at once."""
    low_m, high_m = inputs.config.tanks[tank].limits_m
    share = _CONTESTED_RELEASE_SHARE if move.on and _is_made(inputs, move) else _RELEASE_SHARE
    is_raised = inputs.overrides.limits_m[tank][0] > low_m
    return is_raised and inputs.plant.levels[tank].span_m[0] > low_m + share * (high_m - low_m)
