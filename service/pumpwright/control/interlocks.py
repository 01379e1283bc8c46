"""Keeps `requires` and `excludes` between pumps, against the plan, the guards and the operators.

Where an interlock and a command conflict, a pump stops or waits. No stop of a guard or an operator
is withheld. A start waits until the plant shows the other pump running, or stopped.
"""

from collections.abc import Iterator

from pumpwright.control.bounds import Bound, Bounds, Priority, exactly, no_start
from pumpwright.control.inputs import Commands, ControlInputs


def lock_outs(inputs: ControlInputs) -> Iterator[Bound]:
    """Of each pump that requires one which is held off, or stands still with a fault."""
    states, held = inputs.plant.actuators, inputs.overrides.held
    for name, required in inputs.config.site.interlocks.requires.items():
        for other in sorted(required):
            is_held_off = other in held and not held[other].value
            if is_held_off or (states[other].fault and not states[other].effective):
                yield exactly(name, Priority.INTERLOCK, f"interlock: it requires {other}", 0.0)


def interlock_bounds(inputs: ControlInputs, commands: Commands, bounds: Bounds) -> Iterator[Bound]:
    """`commands` are those that `bounds` give. A pump with a fault may take none, so goes first."""
    interlocks, states = inputs.config.site.interlocks, inputs.plant.actuators
    actuators = inputs.config.actuators

    def precedence(name: str) -> tuple[bool, int, float, bool]:
        urge = bounds.urge_to_run(name)
        effect_lps = actuators[name].fills_lps if urge > Priority.PLAN else 0.0
        return bool(states[name].fault), urge, effect_lps, bool(states[name].value)

    wanted = [n for n in interlocks.requires if commands[n].value and interlocks.partners(n)]
    running: set[str] = set()
    for name in sorted(wanted, key=precedence, reverse=True):
        urge = min(bounds.urge_to_run(name), Priority.PRESSURE_GUARD)
        speeds = {
            other: actuators[other].clamp(states[other].value or actuators[other].high)
            for other in sorted(interlocks.requires[name])
            if not commands[other].value
        }
        blocked = [other for other, speed in speeds.items() if bounds.against(other, speed) > urge]
        rivals = sorted(interlocks.excludes[name] & running)
        if (blocked or rivals) and not states[name].fault:
            why = f"it requires {blocked[0]}" if blocked else f"it may not run with {rivals[0]}"
            yield exactly(name, Priority.INTERLOCK, f"interlock: {why}", 0.0)
            continue
        running |= {name, *interlocks.requires[name]}
        for other, speed in speeds.items():
            yield exactly(other, urge, f"interlock: {name} requires it", speed)
    for name in sorted(name for name in running if not states[name].fault):
        yield from _waits(inputs, name)


def _waits(inputs: ControlInputs, name: str) -> Iterator[Bound]:
    interlocks, states = inputs.config.site.interlocks, inputs.plant.actuators
    for other in sorted(interlocks.requires[name]):
        if not (states[other].value and (states[name].value or states[other].effective)):
            yield no_start(name, Priority.INTERLOCK, f"waiting for {other} to start")
    for other in sorted(interlocks.excludes[name]) if not states[name].value else ():
        if states[other].value or states[other].effective:
            yield no_start(name, Priority.INTERLOCK, f"waiting for {other} to stop")
