from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import total_cost
from pumpwright.planning.search.dynamic_programming import DynamicProgram
from pumpwright.planning.search.local_search import move_switches
from pumpwright.planning.search.transitions import measure_transitions
from tests.support.plans import request_for
from tests.support.search import context_for
from tests.support.sites import make_site


def fixed_speed_context(folder, **pump):
    """One fixed-speed pump and twelve steps, so that all 4,096 schedules can be listed."""
    pumps = {"PU1": {"min_speed": 1.0, "max_starts_per_day": 24, **pump}}
    site = make_site(folder, "coelho_basic", planning={"step_minutes": 120}, pumps=pumps)
    return context_for(request_for(site), np.tile([[1.0], [0.0]], (6, 1)))


@pytest.fixture(scope="module")
def every_run(tmp_path_factory):
    """Limits and prices on starts change what a run is worth, and not its hydraulics."""
    plant = fixed_speed_context(tmp_path_factory.mktemp("runs")).incumbent.plant
    schedules = (np.array(each)[:, None] for each in product((0.0, 1.0), repeat=12))
    return [(each, plant.run(each)) for each in schedules]


def cheapest_by_enumeration(context, every_run):
    problem, evaluator = context.problem, context.incumbent.evaluator
    by_cost = sorted(every_run, key=lambda each: total_cost(problem, *each))
    trials = (evaluator(schedule, run) for schedule, run in by_cost)
    return next(trial.cost for trial in trials if trial.feasible)


@pytest.mark.parametrize("pump", [{}, {"max_starts_per_day": 1}, {"start_cost": 5.0}], ids=str)
def test_it_finds_the_cheapest_of_all_schedules(tmp_path, every_run, pump):
    context = fixed_speed_context(tmp_path, **pump)
    problem, incumbent = context.problem, context.incumbent
    table = measure_transitions(context, incumbent.best, context.grouping.groups[0], 0.25)
    no_value = np.zeros((problem.steps, 1))
    program = DynamicProgram(
        Evaluator(problem, replace(incumbent.evaluator.scale, day=1e4)),
        table,
        no_value,
        1.0,
        np.full(1, 0.25),
    )
    best = islice(program.solve(4000, lambda: False), 10)
    trials = [incumbent.simulate(table.controls[np.arange(12), each]) for each in best]
    found = min(trial.cost for trial in trials if trial.feasible)
    assert found == pytest.approx(cheapest_by_enumeration(context, every_run), rel=1e-6)


@pytest.mark.parametrize(("moves", "feasible"), [(200, True), (0, False)])
def test_moving_switches_mends_a_schedule_within_its_budget(tmp_path, moves, feasible):
    context = fixed_speed_context(tmp_path)
    context = replace(context, effort=replace(context.effort, switch_moves=moves))
    too_little = context.simulate(np.tile(np.eye(6)[:, :1], (2, 1)))
    assert too_little.violated_tanks.all()
    assert move_switches(context, too_little).feasible == feasible
