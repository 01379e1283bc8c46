"""From the situation to a command for every pump and valve.

Each rule has the last word over those before it:

    the plan, the level rules, or the plant as it is
    the operators' overrides
    run times, rest times and the limit on starts
    the pressure guard
    the level guard
    faults
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pumpwright.control.duties import Duty
from pumpwright.control.ladder import Rung, source, why_not
from pumpwright.control.layout import Actuator
from pumpwright.control.level_guard import Guard, guard_levels
from pumpwright.control.pressure_guard import Floor, guard_pressures
from pumpwright.control.situation import Command, Guidance, Situation
from pumpwright.planning.plan import Plan

AS_FOUND = "left as it was found"


@dataclass(frozen=True)
class Decision:
    rung: Rung = "plc"
    in_control: bool = False  # the commands are to be written
    hindrance: str | None = "it has not scanned yet"  # why the rung is `plc`
    commands: Mapping[str, Command] = field(default_factory=dict)
    guards: Mapping[str, Guard] = field(default_factory=dict)
    floors: Mapping[str, Floor] = field(default_factory=dict)


def decide(situation: Situation, guidance: Guidance, before: Decision) -> Decision:
    """In advisory mode, and with the PLC in control, the commands are what it would write."""
    auto = situation.orders.mode == "auto"
    rung = source(situation, guidance)
    following = before.in_control and rung in ("plan", "last_plan") and not before.guards
    planned_mps = _turning_mps(situation, guidance.plan) if following and guidance.plan else {}
    guards, guarding = guard_levels(situation, before.guards, rung == "level_rules", planned_mps)
    hindrance = why_not(situation, rung, guards, before.hindrance)
    in_control = auto and hindrance is None
    if in_control and not before.in_control:
        rung = "holding"  # the PLC lets go at the first heartbeat, and must find nothing changed
    commands = _wanted(situation, rung, guidance.plan)
    for name, override in situation.orders.held.items():
        cause = f"override: {override.reason or override.effect}"
        commands[name] = Command(override.value or 0.0, cause)
    for name, actuator in situation.layout.actuators.items():
        if actuator.kind == "pump":
            commands[name] = _timed(situation, actuator, commands[name])
    floors = guard_pressures(situation, before.floors if in_control else {}, commands)
    for name, floor in floors.items():
        if floor.value > commands[name].value:
            commands[name] = Command(floor.value, f"pressure guard: {floor.node} is low")
    commands |= guarding
    for name, duty in situation.picture.duties.items():
        if duty.fault:
            commands[name] = _in_fault(situation.layout.actuators[name], duty)
    return Decision("plc" if hindrance else rung, in_control, hindrance, commands, guards, floors)


def _turning_mps(situation: Situation, plan: Plan) -> dict[str, float]:
    """As a step begins, its pumps have yet to move, and the present flows foretell nothing."""
    time = situation.snapshot.time
    step = plan.step_at(time)
    if step is None or (time - plan.edges[step]).total_seconds() >= situation.layout.scan_s:
        return {}
    seconds = (plan.edges[step + 1] - plan.edges[step]).total_seconds()
    return {n: (t.level_m[step + 1] - t.level_m[step]) / seconds for n, t in plan.tanks.items()}


def _wanted(situation: Situation, rung: Rung, plan: Plan | None) -> dict[str, Command]:
    actuators, duties = situation.layout.actuators, situation.picture.duties
    if rung == "level_rules":
        return {name: _by_rules(situation, each) for name, each in actuators.items()}
    step = plan.step_at(situation.snapshot.time) if plan else None
    if plan is None or step is None or rung == "holding":
        return {n: Command(_as_found(a, duties[n]), AS_FOUND) for n, a in actuators.items()}
    cause = "the plan" if rung == "plan" else "the last plan, re-checked"
    series = {name: pump.speed for name, pump in plan.pumps.items()} | dict(plan.valves)
    return {n: Command(each.nearest(series[n][step]), cause) for n, each in actuators.items()}


def _as_found(actuator: Actuator, duty: Duty) -> float:
    # A setting of 0 is a register that nobody has written yet.
    if duty.value is None or (actuator.kind == "prv" and duty.value <= 0):
        return 0.0 if actuator.kind == "pump" else actuator.usual
    return actuator.nearest(duty.value)


def _by_rules(situation: Situation, actuator: Actuator) -> Command:
    """The level guard starts and stops what serves a tank. The rest goes to its safest state."""
    found = _as_found(actuator, situation.picture.duties[actuator.name])
    raising = situation.layout.roles.raising.values()
    if actuator.kind == "prv" or not any(m.link == actuator.name for ms in raising for m in ms):
        value = actuator.usual if actuator.kind == "switch" else max(found, actuator.usual)
    else:
        value = actuator.high if found or actuator.always_on else 0.0
    return Command(value, "level rules")


def _timed(situation: Situation, actuator: Actuator, command: Command) -> Command:
    """An operator may stop a pump at any time, and start it whenever it has rested."""
    duty, now_s = situation.picture.duties[actuator.name], situation.snapshot.steady_s
    if bool(command.value) == bool(duty.value):
        return command
    if duty.resting(actuator, now_s):
        return Command(0.0, f"resting, before it follows {command.cause}")
    if actuator.name in situation.orders.held:
        return command
    if duty.must_run_on(actuator, now_s):
        return Command(_as_found(actuator, duty), "finishing its least run time")
    if duty.out_of_starts(actuator) and not actuator.always_on:
        return Command(0.0, "it has used its starts for the day")
    return command


def _in_fault(actuator: Actuator, duty: Duty) -> Command:
    """A tripped pump is told to stop, so that a reset does not start it under someone's hands."""
    stop = duty.fault in ("not delivering", "uncommanded")
    return Command(0.0 if stop else _as_found(actuator, duty), f"fault: {duty.fault}")
