"""Reserves, daily targets, longer horizons, steady sources, water age, wear and the bill."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from pumpwright.planning.planner import make_plan
from pumpwright.planning.request import PlanRequest, PowerCap, PumpHistory, horizon_edges
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.units import HOUR
from tests.service.planning.test_closed_loop import live
from tests.support.plans import assert_sound, hour, plan_for, request_for, shared_plan
from tests.support.sites import make_site

pytestmark = pytest.mark.usefixtures("brief_search")
PUMPS = ("BIG", "SMALL", "BOOST")
FIXED = {name: {"min_speed": None} for name in PUMPS}


def hillside(folder, **tables):
    return make_site(folder, "hillside", long_steps=True, **tables)


@pytest.fixture(scope="module")
def free(tmp_path_factory):
    return plan_for(hillside(tmp_path_factory.mktemp("free"), sources={"WORKS": {}}))


def limited(folder, **tables):
    site = hillside(folder, **tables)
    assert_sound(site, plan := plan_for(site))
    return plan


def changes_lps(plan):
    flow_lps = np.array(plan.source_lps("WORKS"))
    return np.abs(flow_lps - np.roll(flow_lps, 1))


@pytest.mark.parametrize("pumps", [{}, FIXED], ids=["variable", "fixed"])
@pytest.mark.full_search
def test_a_ride_through_reserve_is_kept_and_costs_money(tmp_path, free, pumps):
    plan = limited(tmp_path, tanks={"LOWER": {"ride_through_hours": 4}}, pumps=pumps)
    assert free.tanks["LOWER"].supply_hours < 3 < 3.99 < plan.tanks["LOWER"].supply_hours
    assert plan.cost > free.cost
    assert pumps or any("The reserve of LOWER" in line for line in plan.costly_limits)


def test_a_reserve_that_the_tank_cannot_hold_is_a_shortfall_and_overflows_nothing(tmp_path):
    plan = plan_for(hillside(tmp_path, tanks={"UPPER": {"ride_through_hours": 30}}))
    assert {(each.limit, each.id) for each in plan.shortfalls} == {("ride_through", "UPPER")}


def test_a_tank_is_full_by_the_hour_that_is_named(tmp_path, free):
    plan = limited(tmp_path, tanks={"UPPER": {"full_by": "18:00"}})
    free_m, full_m = (each.level_at("UPPER", plan.start + 18 * HOUR) for each in (free, plan))
    assert free_m < 3 < 1 + 0.9 * 3.3 - 0.002 < full_m


def test_in_operation_the_daily_target_stays_at_its_time_of_day(tmp_path):
    site = hillside(tmp_path, tariff={"periods": None})
    for now in (9, 14):
        plan = make_plan(live(site, now, {"LOWER": 2.0}))
        levels_m = dict(zip(plan.edges, plan.tanks["LOWER"].level_m, strict=True))
        morning_m = [levels_m[hour(site, each)] for each in (28, 30, 32)]
        assert max(morning_m) > (1.2 + 5.7) / 2


def test_a_longer_horizon_fills_up_before_a_dear_day(tmp_path):
    tariff = {"periods": [{"days": ["tue"], "price": 0.3}]}
    site = make_site(tmp_path, "hillside", planning={"horizon_hours": 72}, tariff=tariff)
    edges = horizon_edges(site, site.time_zero(date(2027, 1, 4)))
    plan = make_plan(PlanRequest(site, edges, load_tariffs(site).prices(edges), {}))
    assert plan.feasible
    assert len(edges) == 1 + 24 + 24
    assert (
        plan.level_at("LOWER", hour(site, 24)) > 5.5 > 1.5 > plan.level_at("LOWER", hour(site, 48))
    )


def test_a_source_changes_its_flow_gently(tmp_path, free):
    plan = limited(tmp_path, sources={"WORKS": {"max_flow_change_lps": 25}})
    assert changes_lps(plan).max() < 25.02 < changes_lps(free).max()


def test_a_source_keeps_between_its_least_and_greatest_flow(tmp_path, free):
    plan = limited(tmp_path, sources={"WORKS": {"min_flow_lps": 65, "max_flow_lps": 110}})
    assert 64.98 < min(plan.source_lps("WORKS")) < max(plan.source_lps("WORKS")) < 110.02
    assert max(free.source_lps("WORKS")) > 115


@pytest.mark.full_search
def test_a_source_changes_its_flow_twice_a_day(tmp_path, free):
    plan = limited(tmp_path, sources={"WORKS": {"max_changes_per_day": 2, "steady_within_lps": 2}})
    assert (changes_lps(plan) > 2.02).sum() <= 2 < (changes_lps(free) > 2.02).sum()


def test_the_first_step_follows_on_from_the_real_flow(tmp_path):
    site = hillside(tmp_path, sources={"WORKS": {"max_flow_change_lps": 20}})
    plan = make_plan(live(site, 22, {}, source_lps={"WORKS": (60.0,)}))
    assert plan.source_lps("WORKS")[0] <= 80


@pytest.mark.parametrize(("used_m3", "is_short"), [(20_000, False), (200_000, True)])
def test_what_is_left_of_a_permit_is_spread_over_its_days(tmp_path, used_m3, is_short):
    site = hillside(tmp_path, sources={"WORKS": {"max_m3_per_month": 300_000}})
    used = {"WORKS, month from 2027-01-01": used_m3}
    plan = make_plan(live(site, 0, {}, permit_used_m3=used))
    assert [each.limit for each in plan.shortfalls] == ["permit"] * is_short


def test_a_limit_on_age_turns_the_tank_over(tmp_path):
    flat = {"periods": None}
    stale = shared_plan(hillside(tmp_path, tariff=flat)).tanks["UPPER"]
    plan = limited(tmp_path, tariff=flat, tanks={"UPPER": {"max_age_hours": 32}})
    assert max(plan.tanks["UPPER"].age_hours) < 32.4 < max(stale.age_hours)


def test_the_penalty_on_starts_calms_a_plan(tmp_path):
    periods = [{"from": f"{h}:00", "to": f"{h + 2}:00", "price": 0.1} for h in range(0, 22, 4)]

    def starts(percent):
        planning = {"start_penalty_percent": percent}
        site = hillside(tmp_path, planning=planning, tariff={"periods": periods})
        plan = make_plan(live(site, 0, {}))
        return sum((np.diff(np.sign(pump.speed)) > 0).sum() for pump in plan.pumps.values())

    assert starts(3) < starts(0)


def test_a_like_pump_that_has_run_most_is_spared(tmp_path):
    site = make_site(tmp_path, long_steps=True)
    for worn in ("P2", "P4"):
        pumps = {n: PumpHistory(1.0, run_hours=500.0 * (n == worn)) for n in site.settings.pumps}
        plan = make_plan(live(site, 0, {}, pumps=pumps))
        hours = {name: np.count_nonzero(pump.speed) for name, pump in plan.pumps.items()}
        assert hours.pop(worn) < min(hours.values())


@pytest.mark.parametrize("pumps", [{}, FIXED], ids=["variable", "fixed"])
def test_a_pump_that_has_stood_for_a_week_is_exercised(tmp_path, pumps):
    stations = {"dear": {"pumps": ["SMALL"], "tariff": {"price": 0.4}}}
    # Two hours at a fixed speed and this price would cost more than the exercise is worth.
    site = make_site(tmp_path, "hillside", stations=stations, pumps=pumps, long_steps=not pumps)
    for days, runs in ((7, False), (8, True)):
        plan = make_plan(live(site, 0, {}, pumps={"SMALL": PumpHistory(0.0, idle_days=days)}))
        assert any(plan.pumps["SMALL"].speed) == runs


def test_a_cap_on_power_holds_for_its_hours_alone(tmp_path):
    site = hillside(tmp_path)
    cap = PowerCap("the site", PUMPS, 0.0, hour(site, 2), hour(site, 4))
    assert_sound(site, plan := plan_for(site, power_caps=(cap,)))
    power_kw = np.sum([pump.power_kw for pump in plan.pumps.values()], axis=0)
    assert power_kw[1] == 0 < power_kw[[0, 2]].min()


def test_supply_comes_before_a_cap_on_power(tmp_path):
    site = hillside(tmp_path)
    cap = PowerCap("the site", PUMPS, 0.0, hour(site, 6), hour(site, 22))
    assert {each.limit for each in plan_for(site, power_caps=(cap,)).shortfalls} == {"power_cap"}


@pytest.mark.parametrize(("above_kwh", "price"), [(20_000, 0.11), (200_000, 0.08)])
def test_plans_use_the_price_of_the_tier_that_the_month_will_end_in(tmp_path, above_kwh, price):
    tiers = [{"above_kwh": above_kwh, "extra_per_kwh": 0.03}]
    request = request_for(hillside(tmp_path, tariff={"tiers": tiers}))
    assert make_plan(request).pumps["BIG"].price[0] == approx(price)
