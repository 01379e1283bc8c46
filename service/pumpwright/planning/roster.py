"""From how many identical pumps run to which ones do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwright.planning import duty
from pumpwright.planning.formulation import add_duty
from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Flags, Link
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Program, Solution
from pumpwright.planning.stations import Unit
from pumpwright_adapters.epanet.network import Floats

_NODES, _SECONDS = 200, 5.0


def chosen_controls(model: Linear, found: Solution) -> Floats:
    """The schedule that a solution stands for."""
    present = model.options.controls[:, 0]
    units = [unit for group in model.options.groups for unit in group]
    controls = np.zeros_like(present)
    for unit in units:
        count, value = (
            np.multiply(found.values[variables], factors).sum(axis=1, keepdims=True)
            for variables, factors in (model.count(unit), model.control(unit))
        )
        running = np.arange(len(unit)) < np.rint(count)
        controls[:, list(unit)] = running * np.maximum(np.round(value, 6), 1e-9)
    return rostered(model.problem, units, controls, present)


def rostered(problem: Problem, units: Sequence[Unit], controls: Floats, present: Floats) -> Floats:
    """The same counts and speeds, shared among each unit's pumps so that each keeps its rules."""
    shared = controls.copy()
    for columns in map(list, units):
        pumps, own = [problem.links[index] for index in columns], controls[:, columns]
        running = _roster(problem, pumps, 1.0 * (own > 0).sum(axis=1), present[:, columns] > 0)
        shared[:, columns] = running * own.max(axis=1, keepdims=True)
    return problem.choices.obeyed(shared)


def _roster(problem: Problem, pumps: Sequence[Link], count: Floats, present: Flags) -> Flags:
    """By step and pump. The present roster stands if it still fits."""
    if len(pumps) == 1:
        return np.asarray(count[:, None] > 0)
    if (present.sum(axis=1) == count).all() and _keeps_rules(problem, pumps, present):
        return present
    turns = _in_turn(problem, pumps, count)
    if _keeps_rules(problem, pumps, turns):
        return turns
    exact = _exact(problem, pumps, count)
    return turns if exact is None else exact


def _keeps_rules(problem: Problem, pumps: Sequence[Link], running: Flags) -> bool:
    """Also refuses a swap of one pump for its twin, which the count does not ask for."""
    each = list(zip(pumps, 1.0 * running.T, strict=True))
    switches = sum(np.abs(duty.changes(problem, [pump], on)).sum() for pump, on in each)
    needed = np.abs(duty.changes(problem, pumps, 1.0 * running.sum(axis=1))).sum()
    return bool(switches == needed) and not any(
        duty.excess(problem, pump, rule, on).any()
        for pump, on in each
        for rule in duty.rules(problem, [pump])
    )


def _in_turn(problem: Problem, pumps: Sequence[Link], count: Floats) -> Flags:
    """Starts the pump with the fewest starts, and stops the one that has run longest.

    A day that repeats is entered at its quietest step, and those that run then never stop.
    """
    first = int(np.argmin(count)) if problem.repeats else 0
    kept = int(count[first]) if problem.repeats else 0
    on = [index < kept if problem.repeats else bool(p.now) for index, p in enumerate(pumps)]
    starts = [len(pump.past_starts_h) for pump in pumps]
    since = [pump.since_h for pump in pumps]
    running = np.zeros((problem.steps, len(pumps)), dtype=bool)
    for turn, step in enumerate(np.roll(np.arange(problem.steps), -first)):
        while sum(on) != count[step]:
            starting = sum(on) < count[step]
            able = [i for i in range(kept, len(pumps)) if on[i] != starting]
            pick = min(able, key=lambda i: (starts[i], since[i]))
            on[pick], since[pick] = starting, turn
            starts[pick] += starting
        running[step] = on
    return running


def _exact(problem: Problem, pumps: Sequence[Link], count: Floats) -> Flags | None:
    program = Program()
    running = program.add(np.zeros((problem.steps, len(pumps))), 1.0, whole=True)
    program.require([(running, 1.0)], count, count)
    for index, pump in enumerate(pumps):
        add_duty(
            program, problem, [replace(pump, start_cost=1.0)], (running[:, [index]], 1.0), 100.0
        )
    found = program.search(None, _NODES, 1e-3, _SECONDS)
    return None if found is None else np.asarray(found.values[running] > 0.5)
