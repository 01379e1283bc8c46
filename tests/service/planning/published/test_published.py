import time
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale
from pumpwright.planning.planner import make_plan
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.published.differences import Jacobian, damped_step
from pumpwright.planning.published.encoding import Encoding
from pumpwright.planning.published.methods import Tuning, search
from pumpwright.planning.request import Hold, OperatingState, PlanRequest, PumpHistory, day_edges
from pumpwright.tariffs.tariffs import load_tariffs
from tests.support.sites import make_site

METHODS = ("lm", "ea", "cascade")


def request_for(folder, name="coelho_basic", simulations=300, **tables):
    site = make_site(folder, name, planning={"simulations": simulations}, **tables)
    edges = day_edges(site, site.time_zero(date(2027, 1, 4)))
    return PlanRequest(site, edges, load_tariffs(site).prices(edges), {})


def searched(request, method, deadline=float("inf"), **tuning):
    plant = EpanetPlant(request)
    problem = Problem(request, plant.pressure_nodes)
    controls = problem.control_bounds.clamp(np.full(problem.control_bounds.low.shape, 0.9))
    run = plant.run(controls)
    evaluator = Evaluator(problem, estimate_cost_scale(problem, run))
    return search(method, evaluator, plant, evaluator(controls, run), deadline, Tuning(**tuning))


def lawful(request, pattern):
    running = np.array([[mark == "#"] for mark in pattern])
    mended = Encoding(Problem(request, ())).enforce_commitment(running)
    return "".join("#" if on else "." for on in mended[:, 0])


@pytest.mark.parametrize("method", METHODS)
def test_each_method_nears_the_cheapest_plan_within_its_budget(tmp_path, method):
    request = request_for(tmp_path, simulations=500, long_steps=True)
    plan = make_plan(replace(request, method=method))
    # A day's 864 m3, lifted 351 m at 75% and all at the night price, costs 81.7.
    assert plan.feasible
    assert 81 < plan.cost < 83.5
    assert plan.simulations <= 501  # the planner's own replay comes on top
    assert all(speed == 0 or 0.7 <= speed <= 1 for speed in plan.pumps["PU1"].speed)


def test_lm_stops_once_it_has_converged(tmp_path):
    plan = make_plan(replace(request_for(tmp_path, "coelho_two_loop", 12_000), method="lm"))
    assert plan.feasible
    assert plan.cost < 29.6
    assert plan.simulations < 3000


@pytest.mark.parametrize("method", ["lm", "ea"])
def test_a_fixed_speed_pump_runs_at_night_and_starts_once(tmp_path, method):
    pumps = {"PU1": {"min_speed": 1.0, "max_starts_per_day": 1}}
    found = searched(request_for(tmp_path, pumps=pumps), method)
    speed = found.controls[:, 0]
    assert found.feasible
    assert set(speed) == {0, 1}
    assert not speed[8:22].any()
    assert (speed > np.roll(speed, 1)).sum() == 1


@pytest.mark.parametrize("method", ["lm", "ea"])
def test_a_reducing_valve_is_lowered_when_leaks_cost_money(tmp_path, method):
    request = request_for(
        tmp_path,
        "hillside",
        simulations=250,
        long_steps=True,
        pumps=dict.fromkeys(["BIG", "SMALL", "BOOST"]),
        tanks={name: {"min_level_m": None, "max_level_m": None} for name in ("LOWER", "UPPER")},
        valves={"PRV": {"kind": "prv", "min_setting_m": 10, "max_setting_m": 45}},
        leakage={"water_price_per_m3": 50, "estimate": "mean_pressure"},
    )
    request = replace(request, running=OperatingState())
    plant = EpanetPlant(request)
    problem, controls = Problem(request, plant.pressure_nodes), np.full((12, 1), 40.0)
    run = plant.run(controls)
    evaluator = Evaluator(problem, estimate_cost_scale(problem, run))
    found = search(method, evaluator, plant, evaluator(controls, run), float("inf"))
    assert found.feasible
    assert 19.99 < found.controls.min() <= found.controls.mean() < 26


@pytest.mark.parametrize("method", METHODS)
def test_holds_are_kept(tmp_path, method):
    request = request_for(tmp_path, simulations=150)
    edges = request.edges
    holds = (Hold("PU1", 0, edges[0], edges[3]), Hold("PU1", 0.95, edges[12], edges[13]))
    speed = searched(replace(request, holds=holds), method).controls[:, 0]
    assert speed[[0, 1, 2, 12]].tolist() == [0, 0, 0, 0.95]


@pytest.mark.parametrize("method", METHODS)
def test_with_nothing_to_choose_or_no_time_the_first_guess_is_the_answer(tmp_path, method):
    request = request_for(tmp_path)
    assert (searched(replace(request, holds=(Hold("PU1", 0.92),)), method).controls == 0.92).all()
    assert (searched(request, method, deadline=time.monotonic()).controls == 0.9).all()


def test_the_seed_decides_the_evolution(tmp_path):
    request = request_for(tmp_path, simulations=100, long_steps=True)
    one, again, other = (searched(request, "ea", seed=seed).controls for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)


@pytest.mark.parametrize(
    ("rules", "given", "mended"),
    [
        ({"max_starts_per_day": 2}, "###...###.###...........", "###...#######..........."),
        ({"max_starts_per_day": 1}, "####......##........####", "####................####"),
        ({"min_run_minutes": 180}, "....##......####........", "............####........"),
        ({"min_rest_minutes": 120}, "....###.####............", "....########............"),
        ({"always_on": True}, "." * 24, "#" * 24),
    ],
)
def test_the_shortest_spells_give_way_to_the_rules(tmp_path, rules, given, mended):
    assert lawful(request_for(tmp_path, pumps={"PU1": rules}), given) == mended


def test_starts_that_have_happened_count(tmp_path):
    request = request_for(tmp_path, pumps={"PU1": {"max_starts_per_day": 1}})
    past = PumpHistory(0.0, starts=(request.edges[0] - timedelta(hours=12),))
    request = replace(request, running=OperatingState(pumps={"PU1": past}))
    assert lawful(request, "..##..........####......") == "..............####......"


def test_an_unbounded_step_is_levenberg_marquardts():
    rng = np.random.default_rng(0)
    residuals, slopes = rng.uniform(5, 6, 8), rng.normal(size=(8, 3))
    columns = Jacobian(np.ones(3, dtype=bool), slopes, np.full(3, -99.0), np.full(3, 99.0))
    step, _ = damped_step(residuals, columns, weight=1.0, damping=40.0)
    wanted = np.linalg.solve(slopes.T @ slopes + 40 * np.eye(3), -slopes.T @ residuals)
    assert step == pytest.approx(wanted, abs=1e-3)
