"""From how many identical pumps run to which ones do."""

from collections.abc import Sequence

import numpy as np

from pumpwright.planning.constraints.commitment import add_commitment_rows, commitment_rules
from pumpwright.planning.linear.grouping import Bank
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.program import Program, Solution
from pumpwright.planning.links import ScheduledLink
from pumpwright.planning.problem import Problem
from pumpwright_adapters.units import Flags, Floats

_ASSIGNMENT_NODES, _ASSIGNMENT_GAP, _ASSIGNMENT_SECONDS = 200, 1e-3, 5.0
_ASSIGNMENT_WEIGHT = 100.0  # of a commitment violation, where a start costs 1


def schedule_of(model: LinearModel, found: Solution) -> Floats:
    """The schedule that a solution stands for."""
    present = model.candidates.controls[:, 0]
    banks = model.candidates.banks
    controls = np.zeros_like(present)
    for bank in banks:
        count, value = (
            np.multiply(found.values[variables], factors).sum(axis=1, keepdims=True)
            for variables, factors in (model.count(bank), model.control(bank))
        )
        running = np.arange(len(bank)) < np.rint(count)
        controls[:, list(bank)] = running * np.maximum(np.round(value, 6), 1e-9)
    return assign_pumps(model.problem, banks, controls, present)


def assign_pumps(
    problem: Problem, banks: Sequence[Bank], controls: Floats, present: Floats
) -> Floats:
    """The same counts and speeds, shared among each bank's pumps so that each keeps its rules."""
    shared = controls.copy()
    for columns in map(list, banks):
        pumps, own = problem.links_of(columns), controls[:, columns]
        running = _assign(problem, pumps, 1.0 * (own > 0).sum(axis=1), present[:, columns] > 0)
        shared[:, columns] = running * own.max(axis=1, keepdims=True)
    return problem.control_bounds.clamp(shared)


def _assign(
    problem: Problem, pumps: Sequence[ScheduledLink], count: Floats, present: Flags
) -> Flags:
    """By step and pump. The present assignment stands if it still fits."""
    if len(pumps) == 1:
        return np.asarray(count[:, None] > 0)
    if (present.sum(axis=1) == count).all() and _keeps_rules(problem, pumps, present):
        return present
    rotation = _rotate(problem, pumps, count)
    if _keeps_rules(problem, pumps, rotation):
        return rotation
    exact = _solve_exactly(problem, pumps, count)
    return rotation if exact is None else exact


def _keeps_rules(problem: Problem, pumps: Sequence[ScheduledLink], running: Flags) -> bool:
    """Also refuses a swap of two identical pumps, which the count does not need."""
    each = list(zip(pumps, 1.0 * running.T, strict=True))
    switches = sum(np.abs(problem.switches([pump], on)).sum() for pump, on in each)
    needed = np.abs(problem.switches(pumps, 1.0 * running.sum(axis=1))).sum()
    return bool(switches == needed) and not any(
        rule.excess(problem, pump, on).any()
        for pump, on in each
        for rule in commitment_rules(problem, [pump])
    )


def _rotate(problem: Problem, pumps: Sequence[ScheduledLink], count: Floats) -> Flags:
    """Starts the pump with the fewest starts, and stops the one that has run longest.

    A day that repeats is entered at its quietest step, and those that run then never stop.
    """
    first = int(np.argmin(count)) if problem.periodic else 0
    kept = int(count[first]) if problem.periodic else 0
    on = [index < kept if problem.periodic else bool(p.now) for index, p in enumerate(pumps)]
    starts = [len(pump.past_starts_h) for pump in pumps]
    since = [pump.since_h for pump in pumps]
    running = np.zeros((problem.steps, len(pumps)), dtype=bool)
    for order, step in enumerate(np.roll(np.arange(problem.steps), -first)):
        while sum(on) != count[step]:
            starting = sum(on) < count[step]
            able = [i for i in range(kept, len(pumps)) if on[i] != starting]
            pick = min(able, key=lambda i: (starts[i], since[i]))
            on[pick], since[pick] = starting, order
            starts[pick] += starting
        running[step] = on
    return running


def _solve_exactly(problem: Problem, pumps: Sequence[ScheduledLink], count: Floats) -> Flags | None:
    program = Program()
    running = program.add_variables(
        "running", np.zeros((problem.steps, len(pumps))), 1.0, integer=True
    )
    program.add_constraint("count", [(running, 1.0)], count, count)
    for index, pump in enumerate(pumps):
        on = running[:, [index]], 1.0
        add_commitment_rows(program, problem, [pump], on, 1.0, _ASSIGNMENT_WEIGHT)
    found = program.solve_integer(_ASSIGNMENT_NODES, _ASSIGNMENT_GAP, _ASSIGNMENT_SECONDS)
    return None if found is None else np.asarray(found.values[running] > 0.5)
