"""Plans that follow on from a plant in operation."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from pumpwright.forecasting.forecast import Forecast
from pumpwright.model.level_limits import LevelLimit
from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale
from pumpwright.planning.planner import make_plan, recheck
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.request import (
    Hold,
    OperatingState,
    PlanRequest,
    PumpHistory,
    rolling_edges,
)
from pumpwright.tariffs.prices import PeakCharge
from pumpwright.tariffs.tariffs import load_tariffs
from tests.support.plans import hour
from tests.support.sites import make_site

pytestmark = pytest.mark.usefixtures("brief_search")


def live(site, hours, levels_m, **running):
    edges = rolling_edges(site, hour(site, hours))
    return PlanRequest(
        site, edges, load_tariffs(site).prices(edges), levels_m, running=OperatingState(**running)
    )


def followed(site, hours, levels_m):
    """Yields each step's plan, on a plant that does just what the last one said."""
    plan, pumps = None, {name: PumpHistory(0.0) for name in site.settings.pumps}
    for now in range(0, hours, site.step_minutes // 60):
        plan = make_plan(live(site, now, levels_m, pumps=dict(pumps), previous=plan))
        yield plan
        levels_m = {name: tank.level_m[1] for name, tank in plan.tanks.items()}
        for name, past in pumps.items():
            speed = plan.pumps[name].speed[0]
            since = plan.start if bool(speed) != bool(past.speed) else past.since
            pumps[name] = PumpHistory(
                speed, since, past.starts + (plan.start,) * (speed > 0 == past.speed)
            )


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    site = make_site(
        tmp_path_factory.mktemp("days"),
        "hillside",
        pumps={"BOOST": {"max_starts_per_day": 2}},
        long_steps=True,
    )
    return list(followed(site, 73, {"LOWER": 5.5, "UPPER": 1.3}))


def test_storage_neither_drains_nor_ratchets_over_days(days):
    assert all(plan.feasible for plan in days)
    for tank in ("LOWER", "UPPER"):
        assert days[36].tanks[tank].level_m[0] == pytest.approx(
            days[24].tanks[tank].level_m[0], abs=0.4
        )
    assert sum(plan.step_cost[0] for plan in days[24:36]) < 230


def test_real_starts_keep_the_limit_in_every_24_hours(days):
    running = np.array([0, *(plan.pumps["BOOST"].speed[0] > 0 for plan in days)], dtype=int)
    assert np.convolve(np.diff(running) > 0, np.ones(12)).max() == 2


def test_the_next_step_seldom_differs_from_what_the_last_plan_said(days):
    changed = [
        bool(before.pumps[name].speed[1]) != bool(after.pumps[name].speed[0])
        for before, after in pairwise(days)
        for name in after.pumps
    ]
    assert np.mean(changed) < 0.03


def test_a_clearly_better_plan_wins_over_the_last(tmp_path):
    site = make_site(tmp_path, "hillside")
    last = make_plan(live(site, 1, {}))
    assert last.pumps["BIG"].speed[1] > 0
    request = live(site, 2, {"LOWER": 4.5}, previous=last)
    spike = {name: (5.0, *prices[1:]) for name, prices in request.prices.per_kwh.items()}
    assert (
        make_plan(replace(request, prices=replace(request.prices, per_kwh=spike)))
        .pumps["BIG"]
        .speed[0]
        == 0
    )


def test_a_pump_that_just_stopped_rests_and_one_out_of_starts_waits(tmp_path):
    site = make_site(
        tmp_path,
        "hillside",
        pumps={"BIG": {"min_rest_minutes": 150}, "BOOST": {"max_starts_per_day": 1}},
    )
    pumps = {
        "BIG": PumpHistory(0.0, since=hour(site, -0.25)),
        "BOOST": PumpHistory(0.0, starts=(hour(site, -21.5),)),
    }
    plan = make_plan(live(site, 0, {}, pumps=pumps))
    assert plan.feasible
    for name in pumps:
        assert np.flatnonzero(plan.pumps[name].speed)[0] == 3


def test_a_peak_already_paid_for_is_free_to_use(tmp_path):
    def peak_kw(so_far_kw):
        site = make_site(
            tmp_path, "hillside", planning={"start_penalty_percent": 0}, long_steps=True
        )
        request = live(site, 0, {}, peaks_kw={"jan": so_far_kw})
        charge = PeakCharge("jan", 20.0, ("BIG", "SMALL", "BOOST"), (True,) * 12, days_left=5)
        plan = make_plan(replace(request, prices=replace(request.prices, peak_charges=(charge,))))
        return np.sum([pump.power_kw for pump in plan.pumps.values()], axis=0).max()

    assert peak_kw(0) < 110
    assert peak_kw(130) == pytest.approx(130, abs=1)


def test_water_drawn_earlier_today_counts_against_a_source(tmp_path):
    site = make_site(
        tmp_path, "hillside", sources={"WORKS": {"max_m3_per_day": 9000}}, long_steps=True
    )
    plan = make_plan(live(site, 20, {"LOWER": 4.0}, drawn_today_m3={"WORKS": 8700}))
    assert plan.feasible
    assert sum(plan.source_m3["WORKS"][:2]) < 301


def test_the_reserve_follows_the_forecasts_band(tmp_path):
    site = make_site(tmp_path, long_steps=True)

    def lowest_m(band_lps):
        forecast = Forecast(
            hour(site, 0), *((2050.0 + each,) * 25 for each in (0, -band_lps, band_lps))
        )
        plan = make_plan(replace(live(site, 0, {}), demand={"network": forecast}))
        assert plan.demand_lps["network"] == pytest.approx([2050] * 12)
        return min(plan.tanks["TANK"].level_m)

    assert 3.2 < lowest_m(0) < lowest_m(200) - 1


def test_the_reserve_for_high_demand_grows_from_two_hours_to_five(tmp_path):
    site = make_site(tmp_path)
    forecast = Forecast(hour(site, 0), *((2050.0 + each,) * 25 for each in (0, -50, 50)))
    bounds = Problem(replace(live(site, 0, {}), demand={"network": forecast}), ()).bounds
    beyond_m = (bounds.soft_low_m - bounds.low_m)[:7, 0] - 0.025 * 12.5
    hours = beyond_m * site.network.tanks["TANK"].area_m2 / (50 * 3.6)
    assert hours == pytest.approx([2, 2, 2, 3, 4, 5, 5])


def test_in_operation_pressures_hold_though_demand_is_above_the_forecast(tmp_path):
    site = make_site(tmp_path, "coelho_two_loop", nodes={"4": {}})
    request = live(site, 0, {})
    plan = make_plan(request)
    more = tuple(1.03 * lps for lps in plan.demand_lps["network"])
    demand = {"network": Forecast(plan.start, more, more, more)}
    assert min(recheck(replace(request, demand=demand), plan).pressures_m["4"][:14]) > 10


def test_a_measured_pressure_below_the_models_raises_the_plan(tmp_path):
    site = make_site(
        tmp_path, "coelho_two_loop", nodes={"6": {"min_pressure_m": 30}}, long_steps=True
    )
    plan = make_plan(live(site, 0, {}, pressure_errors_m={"6": -2.0}))
    assert min(plan.pressures_m["6"]) > 31.98


def test_a_plan_made_within_the_hour_keeps_to_the_clocks_steps(tmp_path):
    site = make_site(tmp_path, "hillside")
    plan = make_plan(live(site, 6.75, {}))
    assert plan.edges[1] - plan.edges[0] == timedelta(minutes=15)
    assert plan.pumps["BIG"].price[:2] == pytest.approx((0.08, 0.17))
    assert plan.feasible


def test_a_recheck_finds_when_the_last_plan_no_longer_serves(tmp_path):
    site = make_site(tmp_path, "hillside")
    plan = make_plan(live(site, 0, {}))
    on_track = {name: tank.level_m[8] for name, tank in plan.tanks.items()}
    again = recheck(live(site, 8, on_track), plan)
    assert again.pumps["BIG"].speed[:16] == plan.pumps["BIG"].speed[8:]
    assert all(each.time > plan.end for each in again.shortfalls)
    tripped = recheck(replace(live(site, 8, on_track), holds=(Hold("BOOST", 0.0),)), plan)
    assert ("min_level", "UPPER") in {(each.limit, each.id) for each in tripped.shortfalls}


def test_a_prompt_refill_that_dips_again_beats_a_slow_one_that_does_not(tmp_path):
    limits = (LevelLimit("TANK", 13.0),)
    request = replace(live(make_site(tmp_path), 0, {"TANK": 4.0}), level_limits=limits)
    plant, controls = EpanetPlant(request), np.ones((24, 4))
    problem, run = Problem(request, plant.pressure_nodes), plant.run(controls)

    def with_levels(*corners_m):
        level_m = np.interp(range(25), (0, 6, 14, 24), corners_m)[:, None]
        levels = {"lowest_level_m": level_m[1:], "highest_level_m": level_m[1:]}
        changed = replace(run, level_m=level_m, **levels)
        return Evaluator(problem, estimate_cost_scale(problem, run))(controls, changed)

    prompt, slow = with_levels(4, 14, 12, 14), with_levels(4, 9, 9, 14)
    assert (prompt.feasible, slow.feasible) == (False, True)
    assert prompt.order < slow.order
    assert prompt.merit() < slow.merit(share=0.05)


def test_a_tank_that_starts_low_is_not_refilled_until_it_overflows(tmp_path):
    limits = (LevelLimit("TANK", 13.0),)
    request = replace(live(make_site(tmp_path), 0, {"TANK": 4.0}), level_limits=limits)
    plant, controls = EpanetPlant(request), np.ones((24, 4))
    problem, run = Problem(request, plant.pressure_nodes), plant.run(controls)
    high_m = problem.bounds.high_m.max()

    def with_levels(level_m):
        level_m = np.array(level_m)[:, None]
        levels = {"lowest_level_m": level_m[1:], "highest_level_m": level_m[1:]}
        changed = replace(run, level_m=level_m, **levels)
        return Evaluator(problem, estimate_cost_scale(problem, run))(controls, changed)

    spills = with_levels([4, *[12.5] * 12, high_m + 0.5, *[14] * 11])
    stays_lower = with_levels([4, *[12.0] * 12, high_m - 0.5, *[14] * 11])
    assert stays_lower.merit() < spills.merit()


def test_each_tank_keeps_a_margin_for_the_demand_that_it_serves(tmp_path):
    site = make_site(tmp_path, "hillside")
    forecast = Forecast(hour(site, 0), *((100.0 + each,) * 25 for each in (0, -5, 5)))
    problem = Problem(replace(live(site, 0, {}), demand={"network": forecast}), ())
    bounds = problem.bounds
    beyond_m = (bounds.soft_low_m - bounds.low_m - 0.025 * (bounds.high_m - bounds.low_m))[0]
    band_lps = beyond_m * problem.area_m2 / (2 * 3.6)
    upper_share = np.divide(*problem.storage.graph.served(problem.storage.demand_m3)[0, ::-1])
    assert band_lps == pytest.approx([5 * (1 - upper_share), 5 * upper_share])
