"""From the situation to a command for every pump and valve.

Each rule has the last word over those before it:

    the plan, the level rules, or the plant as it is
    the operators' overrides
    run times, rest times and the limit on starts
    parking, before a hand-back
    the pressure guard
    the level guard
    faults, though a stop always stands
    interlocks between pumps
    one start at a time
    stations that their PLC has
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pumpwright.control.fallback import (
    TRANSITIONS,
    ControlSource,
    FallbackEvent,
    plan_event,
)
from pumpwright.control.handback import Handback, HandbackCause, find_handbacks
from pumpwright.control.inputs import Command, ControlInputs, PlanStatus
from pumpwright.control.interlocks import keep_interlocks
from pumpwright.control.level_guard import LevelGuard, guard_levels
from pumpwright.control.parking import is_parked, parking_commands, waiting_stations
from pumpwright.control.pressure_guard import PressureGuard, guard_pressures
from pumpwright.control.start_sequence import sequence_starts
from pumpwright.control.station_setpoints import StationSetpoint
from pumpwright.estimation.actuator_state import ActuatorState
from pumpwright.model.config import PlantConfig, WiredActuator
from pumpwright.planning.plan import Plan

_STARTING = Handback(HandbackCause.STARTING)
AS_FOUND = "left as it was found"


@dataclass(frozen=True)
class Decision:
    source: ControlSource = ControlSource.PLC
    in_control: bool = False  # the commands are to be written
    handback: Handback | None = _STARTING  # why the PLC has the whole plant
    commands: Mapping[str, Command] = field(default_factory=dict)
    guards: Mapping[str, LevelGuard] = field(default_factory=dict)
    pressure_guards: Mapping[str, PressureGuard] = field(default_factory=dict)
    handbacks: Mapping[str, Handback] = field(default_factory=dict)  # by station
    left_to_plc: tuple[str, ...] = ()  # their pumps and valves, while we command the others
    parking_s: float | None = None  # since when a hand-back has waited
    setpoints: Mapping[str, StationSetpoint] = field(default_factory=dict)  # by station

    @property
    def commands_in_force(self) -> dict[str, float]:
        commands = self.commands.items() if self.in_control else ()
        return {name: each.value for name, each in commands if name not in self.left_to_plc}


def in_force(config: PlantConfig, decision: Decision) -> dict[str, float]:
    """What each link's command tag was told. For a pump in a loop, that is its station's."""
    return {
        name: decision.setpoints[loop.id].value if (loop := config.actuators[name].loop) else value
        for name, value in decision.commands_in_force.items()
    }


def decide(inputs: ControlInputs, plan_status: PlanStatus, before: Decision) -> Decision:
    """In advisory mode, and with the PLC in control, the commands are what it would write."""
    event = plan_event(inputs, plan_status)
    by_plan = event in (FallbackEvent.PLAN_READY, FallbackEvent.PLAN_RECHECKED)
    following = before.in_control and by_plan and not before.guards
    planned_mps = (
        _planned_rates_mps(inputs, plan_status.plan) if following and plan_status.plan else {}
    )
    guards, guarding = guard_levels(
        inputs, before.guards, event is FallbackEvent.NO_PLAN, planned_mps
    )
    handovers = inputs.config.handovers
    has_plan = event is not FallbackEvent.NO_PLAN
    new_plan = plan_status.plan if has_plan and not plan_status.rechecked else None
    handbacks = find_handbacks(inputs, has_plan, new_plan, guards, before.handbacks)
    handbacks, parking, parking_s = _park(inputs, handbacks, before)
    handback = next(iter(handbacks.values())) if handbacks.keys() == handovers.keys() else None
    in_control = inputs.overrides.mode == "auto" and handback is None
    # In advisory mode nothing is taken over, so there is no first scan to hold.
    last_source = before.source if before.in_control else ControlSource.PLC
    source = TRANSITIONS[last_source, event] if in_control else event.value
    commands = _base_commands(inputs, source, plan_status.plan)
    for name in before.left_to_plc if in_control else ():  # as for HOLDING
        commands[name] = _left_alone(inputs, name, AS_FOUND)
    for name, override in inputs.overrides.held.items():
        cause = f"override: {override.reason or override.effect}"
        commands[name] = Command(override.value or 0.0, cause)
    for name, actuator in inputs.config.actuators.items():
        if actuator.kind == "pump" and not actuator.loop:
            commands[name] = _apply_run_times(inputs, actuator, commands[name])
    commands |= parking
    pressure_guards = guard_pressures(
        inputs, before.pressure_guards if in_control else {}, commands
    )
    for name, guard in pressure_guards.items():
        if guard.value > commands[name].value:
            commands[name] = Command(guard.value, f"pressure guard: {guard.node} is low")
    commands |= guarding
    for name, state in inputs.plant.actuators.items():
        if state.fault:
            is_stop = not commands[name].value and (
                name in guarding or name in inputs.overrides.held
            )
            last = 0.0 if is_stop else before.commands_in_force.get(name)
            commands[name] = _in_fault(inputs.config.actuators[name], state, last)
    commands |= keep_interlocks(inputs, commands, {*guarding, *pressure_guards})
    left = tuple(link for name in handbacks for link in handovers[name].links if in_control)
    commands |= {name: _left_alone(inputs, name, "its PLC is in control") for name in left}
    if in_control:
        commands |= sequence_starts(inputs, commands, {*guarding, *pressure_guards})
    source = TRANSITIONS[source, FallbackEvent.HANDBACK] if handback else source
    return Decision(
        source, in_control, handback, commands, guards, pressure_guards, handbacks, left, parking_s
    )


def _park(
    inputs: ControlInputs, handbacks: dict[str, Handback], before: Decision
) -> tuple[dict[str, Handback], dict[str, Command], float | None]:
    """The hand-backs that happen now, the commands that the others wait for, and since when."""
    is_ours = before.in_control and inputs.overrides.mode == "auto"
    waiting = waiting_stations(handbacks, before.handbacks) if is_ours else []
    commands, now_s = parking_commands(inputs, waiting), inputs.snapshot.steady_s
    since_s = now_s if before.parking_s is None else before.parking_s
    if is_parked(inputs, commands) or now_s - since_s >= inputs.config.confirm_s:
        return handbacks, {}, None
    return {n: each for n, each in handbacks.items() if n not in waiting}, commands, since_s


def _left_alone(inputs: ControlInputs, name: str, cause: str) -> Command:
    return Command(_as_found(inputs.config.actuators[name], inputs.plant.actuators[name]), cause)


def _planned_rates_mps(inputs: ControlInputs, plan: Plan) -> dict[str, float]:
    """The planned rate of each level, in a step's first scan, when the pumps have not moved yet."""
    time = inputs.snapshot.time
    step = plan.step_at(time)
    if step is None or (time - plan.edges[step]).total_seconds() >= inputs.config.scan_s:
        return {}
    seconds = (plan.edges[step + 1] - plan.edges[step]).total_seconds()
    return {n: (t.level_m[step + 1] - t.level_m[step]) / seconds for n, t in plan.tanks.items()}


def _base_commands(
    inputs: ControlInputs, source: ControlSource, plan: Plan | None
) -> dict[str, Command]:
    actuators = inputs.config.actuators
    if source is ControlSource.LEVEL_RULES:
        return {name: _by_rules(inputs, each) for name, each in actuators.items()}
    step = plan.step_at(inputs.snapshot.time) if plan else None
    if plan is None or step is None or source is ControlSource.HOLDING:
        return {name: _left_alone(inputs, name, AS_FOUND) for name in actuators}
    cause = "the plan" if source is ControlSource.PLAN else "the last plan, re-checked"
    series = {name: pump.speed for name, pump in plan.pumps.items()} | dict(plan.valves)
    return {n: Command(each.clamp(series[n][step]), cause) for n, each in actuators.items()}


def _as_found(actuator: WiredActuator, state: ActuatorState) -> float:
    # A setting of 0 is a register that nobody has written yet.
    if state.value is None or (actuator.kind == "prv" and state.value <= 0):
        return 0.0 if actuator.kind == "pump" else actuator.default
    return actuator.clamp(state.value)


def _by_rules(inputs: ControlInputs, actuator: WiredActuator) -> Command:
    """The level guard starts and stops what serves a tank. The rest goes to its safest state."""
    found = _as_found(actuator, inputs.plant.actuators[actuator.name])
    raising = inputs.config.influence.raising.values()
    if actuator.kind == "prv" or not any(m.link == actuator.name for ms in raising for m in ms):
        value = actuator.default if actuator.kind == "switch" else max(found, actuator.default)
    else:
        value = actuator.high if found or actuator.always_on else 0.0
    return Command(value, "level rules")


def _apply_run_times(inputs: ControlInputs, actuator: WiredActuator, command: Command) -> Command:
    """An operator may stop a pump at any time, and start it whenever it has rested."""
    state, now_s = inputs.plant.actuators[actuator.name], inputs.snapshot.steady_s
    if bool(command.value) == bool(state.value):
        return command
    if state.resting(actuator, now_s):
        return Command(0.0, f"resting, before it follows {command.cause}")
    if actuator.name in inputs.overrides.held:
        return command
    if state.must_run_on(actuator, now_s):
        return Command(_as_found(actuator, state), "finishing its minimum run time")
    if state.waits_for_a_start(actuator):
        return Command(0.0, "it has used its starts for the day")
    return command


def _in_fault(actuator: WiredActuator, state: ActuatorState, last: float | None) -> Command:
    """A tripped pump is commanded off, so that a reset does not start it unexpectedly.

    `last` is its last command, or 0 if a guard or an operator now stops it.
    """
    cause = f"fault: {state.fault}"
    if actuator.kind == "pump" and (last == 0 or state.fault in ("not delivering", "uncommanded")):
        return Command(0.0, f"told to stop, but still running ({cause})" if state.value else cause)
    return Command(
        last if last and state.fault == "no power" else _as_found(actuator, state), cause
    )
