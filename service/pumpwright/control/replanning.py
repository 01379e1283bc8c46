"""When a plan no longer fits the plant, and what the next one must be told."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from pumpwright.control.decide import Decision
from pumpwright.control.duties import Duty
from pumpwright.control.ledger import Ledger
from pumpwright.control.orders import by_precedence
from pumpwright.control.situation import Situation
from pumpwright.planning.plan import Plan
from pumpwright.planning.request import Hold, LevelLimit, PumpHistory, Running, rolling_edges
from pumpwright.site.overrides import Override, Overrides

_OFF_TRACK_SHARE, _NEAR_LIMIT_SHARE = 0.08, 0.02  # of the room between a tank's limits
_SAFE_FOR = timedelta(hours=2)
_SAFE_WITHIN_M = 0.02
_LATE_S = 150.0
_CUT_WITHIN, _MOST_CUTS = timedelta(hours=2), 6


@dataclass(frozen=True)
class Premises:
    """What a plan takes for granted. A change in any of them calls for another."""

    overrides: tuple[Override, ...]
    faults: Mapping[str, bool]  # whether each pump or valve that has one is running
    guards: frozenset[str]
    could_command: bool


def premises_of(situation: Situation, decision: Decision) -> Premises:
    """`decision` is the last scan's."""
    duties = situation.picture.duties
    guards = [f"the level guard of {tank}" for tank, g in decision.guards.items() if g.urgency]
    guards += [f"the pressure guard of {floor.node}" for floor in decision.floors.values()]
    return Premises(
        overrides=situation.orders.overrides,
        faults={name: bool(duty.value) for name, duty in duties.items() if duty.fault},
        guards=frozenset(guards if decision.in_control else ()),
        could_command=situation.orders.mode == "auto" and situation.snapshot.permitted,
    )


def what_changed(before: Premises, now: Premises) -> str | None:
    if now.overrides != before.overrides:
        return "an override began or ended"
    if changed := sorted(now.faults.items() ^ before.faults.items()):
        name = changed[0][0]
        return f"{name} has a fault" if name in now.faults else f"{name} is back"
    if now.could_command and not before.could_command:
        return "control is taken over"
    if guards := sorted(now.guards ^ before.guards):
        return f"{guards[0]} {'acts' if guards[0] in now.guards else 'let go'}"
    return None


def off_track(situation: Situation, plan: Plan) -> str | None:
    """The nearer that the plan takes a tank to a limit, the less it may stray towards it."""
    time = situation.snapshot.time
    if (step := plan.step_at(time)) is None:
        return None
    for name, track in situation.picture.tracks.items():
        if (planned_m := plan.level_at(name, time)) is None or not situation.layout.vessels[
            name
        ].steered:
            continue
        low_m, high_m = situation.orders.limits_m[name]
        ahead_m, error_m = plan.tanks[name].level_m[step + 1], track.level_m - planned_m
        spare_m = ahead_m - low_m if error_m < 0 else high_m - ahead_m
        room_m = high_m - low_m
        if abs(error_m) > min(max(spare_m, _NEAR_LIMIT_SHARE * room_m), _OFF_TRACK_SHARE * room_m):
            return f"{name} is {abs(error_m):.2f} m {'below' if error_m < 0 else 'above'} its track"
    return None


def safe_for_now(plan: Plan) -> bool:
    """Whether a re-checked plan keeps the limits until well after the next check."""
    until = plan.start + _SAFE_FOR
    count = sum(edge <= until for edge in plan.edges)
    return not any(s.limit == "pressure" and s.time <= until for s in plan.shortfalls) and all(
        low_m - _SAFE_WITHIN_M <= level_m <= high_m + _SAFE_WITHIN_M
        for tank in plan.tanks.values()
        for level_m, low_m, high_m in list(
            zip(tank.level_m, tank.min_level_m, tank.max_level_m, strict=True)
        )[1:count]
    )


def edges(situation: Situation, overrides: Overrides) -> tuple[datetime, ...]:
    """A hold binds every step that it touches, so near steps are cut at its start and end."""
    usual = rolling_edges(situation.layout.site, situation.snapshot.time)
    times = {time for entry in overrides.entries for time in (entry.start, entry.end) if time}
    cuts = {time.replace(microsecond=0) for time in times}
    soon = sorted(time for time in cuts if usual[0] < time < usual[0] + _CUT_WITHIN)
    return tuple(sorted({*usual, *soon[:_MOST_CUTS]}))


def holds(situation: Situation, overrides: Overrides) -> tuple[Hold, ...]:
    """The overrides, present and future, and then whatever has a fault, as it stands."""
    time, actuators = situation.snapshot.time, situation.layout.actuators
    found = [
        Hold(entry.id, entry.value, entry.start, entry.until)
        for entry in by_precedence(overrides)
        if entry.value is not None and not (entry.until and entry.until <= time)
    ]
    for name, duty in situation.picture.duties.items():
        if duty.fault:
            stopped = duty.fault == "not delivering" or (
                duty.fault == "unreachable" and actuators[name].kind == "pump"
            )
            found.append(Hold(name, 0.0 if stopped else actuators[name].nearest(duty.value or 0.0)))
    return tuple(found)


def level_limits(overrides: Overrides, time: datetime) -> Iterator[LevelLimit]:
    for entry in overrides.entries:
        if entry.tank and not (entry.end and entry.end <= time):
            if (entry.min_level_m, entry.max_level_m) != (None, None):
                limits_m = entry.min_level_m, entry.max_level_m
                yield LevelLimit(entry.tank, *limits_m, entry.start, entry.end)
            if entry.by and entry.by > time:
                yield LevelLimit(entry.tank, entry.reach_level_m, None, entry.by, entry.by)


def running(situation: Situation, ledger: Ledger, previous: Plan | None) -> Running:
    """What carries over from the plant's real past."""
    pumps, valves = {}, {}
    for name, duty in situation.picture.duties.items():
        actuator = situation.layout.actuators[name]
        if duty.value is not None and actuator.kind == "pump":
            pumps[name] = _history(situation, duty, actuator.nearest(duty.value))
        elif duty.value is not None:
            valves[name] = actuator.nearest(duty.value)
    errors_m = situation.picture.pressure_errors_m
    return Running(pumps, valves, ledger.peaks_kw, ledger.drawn_today_m3, errors_m, previous)


def _history(situation: Situation, duty: Duty, speed: float) -> PumpHistory:
    snapshot, site = situation.snapshot, situation.layout.site
    step_s = site.settings.planning.step_minutes * 60

    def when(steady_s: float) -> datetime:
        """A start that came moments after its step began must not owe a whole step more."""
        moment = snapshot.time - timedelta(seconds=round(snapshot.steady_s - steady_s))
        local = moment.astimezone(site.timezone)
        late_s = (local.hour * 3600 + local.minute * 60 + local.second) % step_s
        on_time = late_s <= min(_LATE_S, step_s / 10)
        return moment.replace(microsecond=0) - timedelta(seconds=late_s * on_time)

    since = None if duty.since_s is None else when(duty.since_s)
    return PumpHistory(speed, since, tuple(when(start_s) for start_s in duty.starts_s))
