"""Keeps every tank within its limits, whatever the plan and the price.

A guard begins as a level is about to reach a limit. It makes as few moves as should turn it, adds
another whenever that has not worked, and keeps them all until the level is well clear. Its urgency
gives its priority, and so the rules that it may break. With no plan, the same guard with a narrower
band is the level rules. The guard of a level that is lost makes no move, but keeps its alarm.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from pumpwright.control.bounds import Bound, Bounds, Priority, exactly
from pumpwright.control.inputs import ControlInputs
from pumpwright.control.limit_checks import (
    DEADBAND_SHARE,
    RULES_SHARES,
    SIGNS,
    TRIGGER_SHARE,
    LimitCheck,
    Side,
    Urgency,
    check_limits,
    is_lost,
)
from pumpwright.model.influence import Move
from pumpwright.planning.plan import Plan

SETTLE_S = 300.0  # a move has so long to show its effect
_PRIORITIES = {  # to stop and to run. An overflow is stopped first, and else the pump runs
    Urgency.ROUTINE: (Priority.LEVEL_RULES_STOP, Priority.LEVEL_RULES_RUN),
    Urgency.LIMIT: (Priority.LEVEL_GUARD_STOP, Priority.LEVEL_GUARD_RUN),
    Urgency.CRITICAL: (Priority.CRITICAL_STOP, Priority.CRITICAL_RUN),
}


@dataclass(frozen=True)
class LevelGuard:
    tank: str
    side: Side
    urgency: Urgency
    links: tuple[str, ...] = ()  # whose moves it has made
    last_margin: float = 0.0  # at its last move
    last_move_s: float = 0.0


def guard_levels(
    inputs: ControlInputs,
    before: Sequence[LevelGuard],
    bounds: Bounds,
    by_rules: bool,
    followed: Plan | None,
) -> tuple[LevelGuard, ...]:
    last, guards = {(guard.tank, guard.side): guard for guard in before}, []
    for name, level in inputs.plant.levels.items():
        tank, (low_m, high_m) = inputs.config.tanks[name], level.span_m
        if tank.level and is_lost(inputs, name):
            span_m = low_m + level.uncertainty_m, high_m - level.uncertainty_m
            checks = check_limits(inputs, tank, span_m)
            guards += [_watch(inputs, last.get((name, each.side)), each) for each in checks]
        elif tank.level:
            planned_mps = _planned_mps(inputs, followed, name) if followed else None
            for check in check_limits(inputs, tank, level.span_m, by_rules, planned_mps):
                if not (level.measured or level.lead) or _is_contested(inputs, check, before):
                    check = replace(check, kept=Urgency.CRITICAL)  # a guard does not let go yet
                guards.append(_next_guard(inputs, last.get((name, check.side)), check, bounds))
    return tuple(filter(None, guards))


def level_bounds(inputs: ControlInputs, guards: Sequence[LevelGuard]) -> Iterator[Bound]:
    """No tank is saved by cutting the supply of another that is at its limit too."""
    made = [
        (guard, move, _urgency_of(inputs, guard, move))
        for guard in guards
        for move in moves_of(inputs, guard.tank, guard.side)
        if move.link in guard.links and _is_possible(inputs, move)
    ]
    needed = {move.link for guard, move, urge in made if guard.side == "low" and move.on and urge}
    for guard, move, urgency in made:
        actuator, state = inputs.config.actuators[move.link], inputs.plant.actuators[move.link]
        value = actuator.high if move.on else 0.0
        if not _within_power(inputs, move, guard.links):
            value = actuator.clamp(state.value or 0.0)
        if move.on or guard.side == "high" or move.link not in needed:
            cause = f"level {'guard' if guard.urgency else 'rules'}: {guard.tank} is {guard.side}"
            yield exactly(move.link, _PRIORITIES[urgency][move.on], cause, value)


def moves_of(inputs: ControlInputs, tank: str, side: Side) -> tuple[Move, ...]:
    influence = inputs.config.influence
    return (influence.raising if side == "low" else influence.lowering).get(tank, ())


def _planned_mps(inputs: ControlInputs, plan: Plan, tank: str) -> float | None:
    """In a step's first scan, when the pumps have not moved yet."""
    time, planned = inputs.snapshot.time, plan.tanks.get(tank)
    step = plan.step_at(time)
    if step is None or not planned or (time - plan.edges[step]).seconds >= inputs.config.scan_s:
        return None
    seconds = (plan.edges[step + 1] - plan.edges[step]).total_seconds()
    return (planned.level_m[step + 1] - planned.level_m[step]) / seconds


def _is_contested(inputs: ControlInputs, check: LimitCheck, guards: Sequence[LevelGuard]) -> bool:
    """If another low tank's guard would stop its pump, it is filled as far as by the level rules.

    Otherwise the two would start and stop that pump every hour, and leave both with no reserve.
    """
    return check.margin <= RULES_SHARES["low"][0] and any(
        not move.on and move.link in guard.links
        for guard in guards
        if guard.tank != check.tank and guard.side == check.side == "low" and guard.urgency
        for move in moves_of(inputs, guard.tank, "low")
        if move.link in inputs.config.tanks[check.tank].suppliers
    )


def _urgency_of(inputs: ControlInputs, guard: LevelGuard, move: Move) -> Urgency:
    """A tank that is low only by a raised limit has water to spare, and breaks no rule."""
    low_m, high_m = inputs.config.tanks[guard.tank].limits_m
    # A pump that runs for it is not stopped at once.
    share = RULES_SHARES["low"][0] if move.on and _is_made(inputs, move) else DEADBAND_SHARE
    is_raised = guard.side == "low" and inputs.overrides.limits_m[guard.tank][0] > low_m
    has_spare = inputs.plant.levels[guard.tank].span_m[0] > low_m + share * (high_m - low_m)
    return Urgency.ROUTINE if is_raised and has_spare else guard.urgency


def _watch(inputs: ControlInputs, guard: LevelGuard | None, check: LimitCheck) -> LevelGuard | None:
    """Only a reading ends the alarm. An estimate raises it, while it is still worth something."""
    level, tank = inputs.plant.levels[check.tank], inputs.config.tanks[check.tank]
    is_close = level.uncertainty_m < 2 * DEADBAND_SHARE * tank.height_m
    urgencies = [guard.urgency] if guard and (check.kept or not level.lead) else []
    if check.urgency and (is_close or level.lead or (level.offset_m and check.side == "low")):
        urgencies.append(check.urgency)
    return LevelGuard(check.tank, check.side, max(urgencies)) if urgencies else None


def _next_guard(
    inputs: ControlInputs, guard: LevelGuard | None, check: LimitCheck, bounds: Bounds
) -> LevelGuard | None:
    if guard is None or check.kept is None:
        if check.urgency is None:
            return None
        made = tuple(
            move.link
            for move in moves_of(inputs, check.tank, check.side)
            if _is_made(inputs, move) and (move.on or check.side == "high")
        )
        guard = LevelGuard(check.tank, check.side, check.urgency, made)
        return _add_moves(inputs, guard, check, bounds, at_least_one=check.margin < 0)
    urgency = max(min(guard.urgency, check.kept), check.urgency or Urgency.ROUTINE)
    now_s, gain = inputs.snapshot.steady_s, check.margin - guard.last_margin
    is_overdue = now_s - guard.last_move_s >= SETTLE_S
    is_worse = gain <= (0 if is_overdue else -TRIGGER_SHARE) or urgency > guard.urgency
    guard = replace(guard, urgency=urgency)
    if is_worse or check.urgency is Urgency.CRITICAL:
        return _add_moves(inputs, guard, check, bounds, at_least_one=True)
    if is_overdue or gain > TRIGGER_SHARE:
        return replace(guard, last_margin=check.margin, last_move_s=now_s)
    return guard


def _add_moves(
    inputs: ControlInputs, guard: LevelGuard, check: LimitCheck, bounds: Bounds, at_least_one: bool
) -> LevelGuard:
    """Until the level should turn, or all of them in an emergency. The least forbidden go first.

    A stop that a higher rule forbids is added too, since it still slows the pump.
    """
    links = list(guard.links)
    short_lps = -SIGNS[guard.side] * inputs.plant.inflow_lps.get(guard.tank, 0.0)
    against = {
        move: bounds.against(move.link, inputs.config.actuators[move.link].high * move.on)
        for move in moves_of(inputs, guard.tank, guard.side)
        if move.link not in links and _is_possible(inputs, move)
    }
    for move in sorted(against, key=against.__getitem__):
        if short_lps < 0 and not at_least_one and check.urgency is not Urgency.CRITICAL:
            break
        is_allowed = against[move] < _PRIORITIES[_urgency_of(inputs, guard, move)][move.on]
        is_made = _is_made(inputs, move)
        if move.on and not (is_allowed and (is_made or _within_power(inputs, move, links))):
            continue
        links.append(move.link)
        if is_allowed and not (is_made or inputs.plant.actuators[move.link].fault):
            short_lps, at_least_one = short_lps - move.effect_lps, False
    now_s = inputs.snapshot.steady_s
    return replace(guard, links=tuple(links), last_margin=check.margin, last_move_s=now_s)


def _is_made(inputs: ControlInputs, move: Move) -> bool:
    return bool(inputs.plant.actuators[move.link].value) == move.on


def _is_possible(inputs: ControlInputs, move: Move) -> bool:
    """Shutting a bypass helps only while its pump runs."""
    is_useful = not move.only_with or inputs.plant.actuators[move.only_with].effective
    return bool(is_useful) and move.link not in inputs.left_to_plc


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
