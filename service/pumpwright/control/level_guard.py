"""Keeps every tank within its limits, whatever the plan and the price.

A guard begins as a level is about to reach its limit. It makes as few moves as should turn it,
adds another whenever that has not worked, and keeps them all until the level is well clear.

    urgency   the level is                     the guard may
    ROUTINE   outside the level rules' band    use pumps that are free to start or stop
    LIMIT     at its limit                     go over a limit on starts
    CRITICAL  well past it, or near a wall     use everything, cut run and rest times short,
                                               and stop a pump that an operator holds running

It never starts a pump that is held off, or that has a fault. With no plan, the same guard with a
narrower band is the level rules.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

from pumpwright.control.layout import Move, Vessel
from pumpwright.control.situation import Command, Commands, Situation

Side = Literal["low", "high"]

# Shares of the room between the limits. Plans keep 2.5% or more clear of them.
_TRIGGER_SHARE, _RELEASE_SHARE, _CRITICAL_SHARE, _STAGE_SHARE = 0.01, 0.06, 0.05, 0.015
_RULES_SHARES: Mapping[Side, tuple[float, float]] = {"low": (0.35, 0.55), "high": (0.12, 0.25)}
_WALL_SHARE = 0.015  # of the tank's height
_RAMP_S = 20.0  # from a command to its effect on the flow
_STAGE_S = 300.0
_SIGNS: Mapping[Side, int] = {"low": 1, "high": -1}


class Urgency(IntEnum):
    ROUTINE = 0
    LIMIT = 1
    CRITICAL = 2


@dataclass(frozen=True)
class Guard:
    side: Side
    urgency: Urgency
    links: tuple[str, ...]  # whose moves it has made
    staged_m: float  # the margin to the limit at its last move
    staged_s: float


@dataclass(frozen=True)
class _Threat:
    vessel: Vessel
    side: Side
    margin_m: float  # to the limit, by the next scan
    room_m: float
    urgency: Urgency | None
    clear: Urgency | None  # the lowest urgency whose deadband it has left behind


def guard_levels(
    situation: Situation,
    before: Mapping[str, Guard],
    by_rules: bool,
    planned_mps: Mapping[str, float],
) -> tuple[dict[str, Guard], Commands]:
    """The guards by tank, and the commands that they insist on.

    `planned_mps` is each level's rise in a step of the plan that is just beginning.
    """
    guards = {}
    for name, vessel in situation.layout.vessels.items():
        if name in situation.picture.tracks and vessel.level:
            threats = _threats(situation, vessel, by_rules, planned_mps.get(name))
            if guard := _next(situation, before.get(name), threats):
                guards[name] = guard
    return guards, _commands(situation, guards) if guards else {}


def torn(situation: Situation, tank: str) -> bool:
    """Whether a doubted level may be at either limit, so that no move is known to be safe."""
    threats = _threats(situation, situation.layout.vessels[tank], by_rules=False)
    return sum(threat.urgency is not None for threat in threats) == len(_SIGNS)


def moves_of(situation: Situation, tank: str, side: Side) -> tuple[Move, ...]:
    roles = situation.layout.roles
    return (roles.raising if side == "low" else roles.lowering).get(tank, ())


def _threats(
    situation: Situation, vessel: Vessel, by_rules: bool, planned_mps: float | None = None
) -> list[_Threat]:
    track = situation.picture.tracks[vessel.name]
    low_m, high_m = situation.orders.limits_m[vessel.name]
    low_m, high_m = max(low_m, vessel.floor_m), min(high_m, vessel.roof_m)
    room_m = max(high_m - low_m, 0.01)
    rise_mps = situation.picture.expected.inflow_lps.get(vessel.name, 0.0) / 1000 / vessel.area_m2
    next_mps = rise_mps if planned_mps is None else planned_mps
    rise_m = rise_mps * _RAMP_S + next_mps * situation.layout.scan_s
    sides: list[tuple[Side, float, float, float]] = [
        ("low", low_m, vessel.limits_m[0], vessel.floor_m)
    ]
    if not (vessel.closes and high_m >= vessel.roof_m - 0.005) or by_rules:
        sides.append(("high", high_m, vessel.limits_m[1], vessel.roof_m))
    threats = []
    for side, limit_m, site_limit_m, wall_m in sides:
        sign = _SIGNS[side]  # so that lower is worse on both sides
        level_m = min(sign * track.level_m, sign * track.second_m) + min(sign * rise_m, 0.0)
        # A limit that an override or a reserve has tightened is no emergency.
        critical_m = max(
            min(sign * limit_m, sign * site_limit_m) - _CRITICAL_SHARE * room_m,
            sign * wall_m + _WALL_SHARE * vessel.height_m,
        )
        limit_at_m = max(sign * limit_m + _TRIGGER_SHARE * room_m, critical_m)
        routine, done = (sign * limit_m + share * room_m for share in _RULES_SHARES[side])
        clear_m = limit_at_m + (_RELEASE_SHARE - _TRIGGER_SHARE) * room_m
        urgency = clear = None
        if level_m <= limit_at_m:
            urgency = Urgency.CRITICAL if level_m <= critical_m else Urgency.LIMIT
        elif by_rules and level_m <= routine:
            urgency = Urgency.ROUTINE
        if level_m > clear_m:
            clear = Urgency.LIMIT if by_rules and level_m <= done else Urgency.ROUTINE
        threats.append(_Threat(vessel, side, level_m - sign * limit_m, room_m, urgency, clear))
    return threats


def _next(situation: Situation, guard: Guard | None, threats: list[_Threat]) -> Guard | None:
    now_s = situation.snapshot.steady_s
    own = next((t for t in threats if guard and t.side == guard.side), None)
    pressing = [threat for threat in threats if threat.urgency is not None]
    worst = max(pressing, key=lambda threat: threat.urgency or 0, default=None)
    overtaken = (
        worst and own and (worst.urgency or 0) > (-1 if own.urgency is None else own.urgency)
    )
    if guard and own and own.clear != Urgency.ROUTINE and not overtaken:
        urgency = Urgency.ROUTINE if own.clear else max(guard.urgency, own.urgency or guard.urgency)
        slipped = own.margin_m <= guard.staged_m - _STAGE_SHARE * own.room_m
        overdue = now_s - guard.staged_s >= _STAGE_S
        worse = slipped or urgency > guard.urgency or (overdue and own.margin_m <= guard.staged_m)
        guard = replace(guard, urgency=urgency)
        if worse or own.urgency == Urgency.CRITICAL:
            return _staged(situation, guard, own, at_least_one=True)
        if overdue or own.margin_m > guard.staged_m + _STAGE_SHARE * own.room_m:
            return replace(guard, staged_m=own.margin_m, staged_s=now_s)
        return guard
    if worst is None or worst.urgency is None:
        return None
    made = tuple(
        move.link
        for move in moves_of(situation, worst.vessel.name, worst.side)
        if _made(situation, move) and (move.on or worst.side == "high")
    )
    guard = Guard(worst.side, worst.urgency, made, worst.margin_m, now_s)
    return _staged(situation, guard, worst, at_least_one=worst.margin_m < 0)


def _made(situation: Situation, move: Move) -> bool:
    return bool(situation.picture.duties[move.link].value) == move.on


def _staged(situation: Situation, guard: Guard, threat: _Threat, at_least_one: bool) -> Guard:
    """Adds moves until the level should turn, or all of them in an emergency."""
    tank, links = threat.vessel.name, list(guard.links)
    short_lps = -_SIGNS[guard.side] * situation.picture.expected.inflow_lps.get(tank, 0.0)
    everything = threat.urgency == Urgency.CRITICAL
    for move in _choices(situation, guard, moves_of(situation, tank, guard.side)):
        if short_lps < 0 and not at_least_one and not everything:
            break
        if _made(situation, move):
            links.append(move.link)
        elif _within_power(situation, move, links):
            links.append(move.link)
            short_lps, at_least_one = short_lps - move.effect_lps, False
    now_s = situation.snapshot.steady_s
    return Guard(guard.side, guard.urgency, tuple(links), threat.margin_m, now_s)


def _choices(situation: Situation, guard: Guard, moves: tuple[Move, ...]) -> list[Move]:
    """The moves left to make, those that break no rule first."""
    left = [
        (needs, index)
        for index, move in enumerate(moves)
        if move.link not in guard.links and (needs := _needs(situation, move)) is not None
    ]
    return [moves[index] for needs, index in sorted(left) if needs <= guard.urgency]


def _needs(situation: Situation, move: Move) -> Urgency | None:
    """The urgency that justifies a move. None if nothing does."""
    actuator, duty = situation.layout.actuators[move.link], situation.picture.duties[move.link]
    now_s = situation.snapshot.steady_s
    if duty.fault or (move.only_with and not situation.picture.duties[move.only_with].effective):
        return None
    if move.link in situation.orders.held:
        return Urgency.CRITICAL if actuator.kind == "pump" and not move.on else None
    if move.on and duty.resting(actuator, now_s):
        return Urgency.CRITICAL
    if not move.on and (actuator.always_on or duty.must_run_on(actuator, now_s)):
        return Urgency.CRITICAL
    return Urgency.LIMIT if move.on and duty.out_of_starts(actuator) else Urgency.ROUTINE


def _within_power(situation: Situation, move: Move, links: Collection[str]) -> bool:
    """A station whose breaker trips pumps nothing at all."""
    duties, rated_kw = situation.picture.duties, situation.layout.roles.rated_kw
    for station in situation.layout.site.settings.stations.values():
        if move.on and station.max_power_kw and move.link in station.pumps:
            others = [p for p in station.pumps if p in links or (p in duties and duties[p].value)]
            total_kw = sum(rated_kw.get(pump, 0.0) for pump in {*others, move.link})
            return not others or total_kw <= station.max_power_kw
    return True


def _value(situation: Situation, move: Move, guard: Guard) -> float:
    """Full speed, unless the station has no power to spare: then the speed that it has."""
    actuator, duty = situation.layout.actuators[move.link], situation.picture.duties[move.link]
    if move.on and not _within_power(situation, move, guard.links):
        return actuator.nearest(duty.value or 0.0)
    return actuator.high if move.on else 0.0


def _commands(situation: Situation, guards: Mapping[str, Guard]) -> Commands:
    """Where guards disagree the more urgent wins. Between equals water flows, unless it would
    overflow a tank. No tank is saved by starving another that is at its limit too."""
    votes = sorted(_votes(situation, guards), key=lambda vote: vote[0])
    return {link: command for _, link, command in votes}


def _votes(
    situation: Situation, guards: Mapping[str, Guard]
) -> Iterator[tuple[tuple[Urgency, bool], str, Command]]:
    for tank, guard in guards.items():
        critical = guard.urgency == Urgency.CRITICAL
        cause = f"level {'guard' if guard.urgency else 'rules'}: {tank} is {guard.side}"
        for move in moves_of(situation, tank, guard.side):
            actuator, needs = situation.layout.actuators[move.link], _needs(situation, move)
            if move.link in guard.links and needs is not None and needs <= guard.urgency:
                command = Command(_value(situation, move, guard), cause)
                rank = guard.urgency, move.on != critical
                if guard.side == "low" and not move.on:
                    rank = min(guard.urgency, Urgency.LIMIT), False
                yield rank, move.link, command
            elif actuator.always_on and not move.on and move.link not in situation.orders.held:
                yield (Urgency.ROUTINE, False), move.link, Command(actuator.low, cause)
