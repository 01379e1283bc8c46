"""Keeps `requires` and `excludes` between pumps, against the plan, the guards and the operators.

Where an interlock and a command conflict, a pump stops or waits. No stop of a guard or an operator
is withheld. A start waits until the plant shows the other pump running, or stopped.
"""

from collections.abc import Collection

from pumpwright.control.inputs import Command, Commands, ControlInputs


def keep_interlocks(
    inputs: ControlInputs, commands: Commands, guarded: Collection[str]
) -> dict[str, Command]:
    """The commands that must change. `guarded` are the links whose commands a guard gave."""
    interlocks, states = inputs.config.site.interlocks, inputs.plant.actuators
    held, actuators = inputs.overrides.held, inputs.config.actuators

    def precedence(name: str) -> tuple[bool, bool, float, bool, bool]:
        """A pump with a fault may take no commands, so the others give way to it."""
        is_guarded, state = name in guarded, states[name]
        effect_lps = actuators[name].fills_lps * is_guarded
        return bool(state.fault), is_guarded, effect_lps, name in held, bool(state.value)

    wanted = [n for n in interlocks.requires if commands[n].value and interlocks.partners(n)]
    running: dict[str, Command] = {}
    changed = {}
    for name in sorted(wanted, key=precedence, reverse=True):
        required = sorted(interlocks.requires[name])
        blocked = [n for n in required if not _may_run_for(inputs, commands, guarded, n, name)]
        rivals = sorted(interlocks.excludes[name] & running.keys())
        if (blocked or rivals) and not states[name].fault:
            why = f"it requires {blocked[0]}" if blocked else f"it may not run with {rivals[0]}"
            changed[name] = Command(0.0, f"interlock: {why}")
            continue
        running[name] = commands[name]
        for other in (each for each in required if each not in blocked):
            speed = actuators[other].clamp(states[other].value or actuators[other].high)
            called = Command(speed, f"interlock: {name} requires it")
            running.setdefault(other, commands[other] if commands[other].value else called)
    for name, command in running.items():
        changed[name] = _waiting(inputs, name, command) or command
    return changed


def is_locked_out(inputs: ControlInputs, link: str) -> bool:
    """Whether a pump that it requires is held off, or stands still with a fault."""
    states, held = inputs.plant.actuators, inputs.overrides.held
    return any(
        (name in held and not held[name].value)
        or (states[name].fault and not states[name].effective)
        for name in inputs.config.site.interlocks.requires.get(link, ())
    )


def _may_run_for(
    inputs: ControlInputs, commands: Commands, guarded: Collection[str], required: str, pump: str
) -> bool:
    """Whether `required` is to run, or may be run or kept running for the sake of `pump`."""
    state, held = inputs.plant.actuators[required], inputs.overrides.held
    if commands[required].value:
        return not state.fault or bool(state.effective)
    if required in guarded or required in held or state.fault:
        return False
    actuator = inputs.config.actuators[required]
    if state.resting(actuator, inputs.snapshot.steady_s):
        return False
    return pump in guarded or not state.out_of_starts(actuator)


def _waiting(inputs: ControlInputs, name: str, command: Command) -> Command | None:
    interlocks, states = inputs.config.site.interlocks, inputs.plant.actuators
    if states[name].fault:
        return None
    for other in sorted(interlocks.requires[name]):
        is_running = states[other].value and states[other].effective
        if not (is_running if not states[name].value else states[other].value):
            return Command(0.0, f"waiting for {other} to start, to follow {command.cause}")
    for other in sorted(interlocks.excludes[name]) if not states[name].value else ():
        if states[other].value or states[other].effective:
            return Command(0.0, f"waiting for {other} to stop, to follow {command.cause}")
    return None
