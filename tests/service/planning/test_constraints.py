"""Each limit and cost changes the plan: the free plan breaks it, and the limited one keeps it."""

from dataclasses import replace

import numpy as np
import pytest

from pumpwright.planning.planner import make_plan
from pumpwright.tariffs.prices import PeakCharge
from tests.support.plans import (
    assert_sound,
    edited_hillside,
    plan_for,
    request_for,
    shared_plan,
    spells,
)
from tests.support.sites import make_site

pytestmark = pytest.mark.usefixtures("brief_search")
PUMPS = ("BIG", "SMALL", "BOOST")
SPIKY = {
    "periods": [{"from": f"{h}:00", "to": f"{h + 2}:00", "price": 0.3} for h in range(2, 22, 6)]
}
SECOND_WORKS = (
    "[RESERVOIRS]\n WELL 30\n[PUMPS]\n BORE WELL MARKET HEAD SMALL\n"
    "[ENERGY]\n Pump BORE Efficiency SMALL_EFF"
)


@pytest.fixture(scope="module")
def free(tmp_path_factory):
    return shared_plan(make_site(tmp_path_factory.mktemp("free"), "hillside", long_steps=True))


def limited(folder, **tables):
    site = make_site(folder, "hillside", long_steps=True, **tables)
    plan = shared_plan(site)
    assert_sound(site, plan)
    return plan


def each_pump(**keys):
    return dict.fromkeys(PUMPS, {"max_starts_per_day": 24} | keys)


def power_kw(plan, pumps=PUMPS):
    return np.sum([plan.pumps[name].power_kw for name in pumps], axis=0)


def starts(plan):
    return sum(len(spells(pump.speed, True)) for pump in plan.pumps.values())


@pytest.mark.parametrize("min_speed", [0.8, pytest.param(1.0, marks=pytest.mark.full_search)])
def test_minimum_run_and_rest(tmp_path, min_speed):
    loose = limited(tmp_path, tariff=SPIKY, pumps=each_pump(min_speed=min_speed))
    assert min(n for pump in loose.pumps.values() for n in spells(pump.speed, False)) == 1
    keys = each_pump(min_speed=min_speed, min_run_minutes=360, min_rest_minutes=240)
    for pump in limited(tmp_path, tariff=SPIKY, pumps=keys).pumps.values():
        assert min(spells(pump.speed, True), default=24) >= 3
        assert min(spells(pump.speed, False), default=24) >= 2


def test_a_price_per_start_thins_the_starts_and_is_in_the_cost(tmp_path):
    loose = limited(tmp_path, tariff=SPIKY, pumps=each_pump())
    plan = limited(tmp_path, tariff=SPIKY, pumps=each_pump(start_cost=8))
    assert starts(plan) < starts(loose)
    assert plan.cost == pytest.approx(sum(plan.step_cost) + 8 * starts(plan))


def test_identical_pumps_share_their_starts(tmp_path):
    pumps = {name: {"max_starts_per_day": 1} for name in ("P2", "P3", "P4")}
    spikes = [{"from": f"{h}:00", "to": f"{h + 1}:00", "price": 0.5} for h in (4, 11, 19)]
    site = make_site(tmp_path, pumps=pumps, tariff={"periods": spikes})
    plan = plan_for(site)
    assert_sound(site, plan)
    assert starts(plan) == 3


def test_speed_ramps(tmp_path, free):
    def steepest(plan):
        speed = np.array(plan.pumps["BIG"].speed)
        return (np.abs(speed - np.roll(speed, 1)) * (speed * np.roll(speed, 1) > 0)).max()

    assert steepest(free) > 0.03
    assert steepest(limited(tmp_path, pumps={"BIG": {"max_speed_change": 0.01}})) < 0.01002


def test_a_flow_range(tmp_path, free):
    def flows(plan):
        return [flow for flow in plan.pumps["BIG"].flow_lps if flow]

    assert min(flows(free)) < 97 < 110 < max(flows(free))
    plan = limited(tmp_path, pumps={"BIG": {"min_flow_lps": 97, "max_flow_lps": 108}})
    assert 97 <= min(flows(plan)) <= max(flows(plan)) <= 108.2


def test_a_power_cap_on_a_station(tmp_path, free):
    works = ("BIG", "SMALL")
    assert power_kw(free, works).max() > 120
    plan = limited(tmp_path, stations={"works": {"pumps": list(works), "max_power_kw": 100}})
    assert power_kw(plan, works).max() <= 100.1
    assert any(line.startswith("The power cap of works") for line in plan.costly_limits)


def test_a_daily_cap_and_a_price_on_a_source(tmp_path):
    def drawn_m3(**source):
        tables = {"pumps": {"BORE": {"min_speed": 0.7}}, "sources": {"WELL": source}}
        site = edited_hillside(tmp_path, sections=SECOND_WORKS, **tables, long_steps=True)
        plan = plan_for(site)
        bought = sum(plan.source_m3["WELL"]) * source.get("price_per_m3", 0)
        assert assert_sound(site, plan).cost + bought == pytest.approx(plan.cost, rel=2e-3)
        return sum(plan.source_m3["WELL"])

    assert drawn_m3() > 2000
    assert 900 < drawn_m3(max_m3_per_day=1000) < 1001.1
    assert drawn_m3(price_per_m3=1.0) == pytest.approx(0, abs=1)


def test_a_reserve_by_time_of_day(tmp_path, free):
    assert min(free.tanks["LOWER"].level_m[9:12]) < 3
    reserve = {"from": "18:00", "to": "22:00", "min_level_m": 3.5}
    plan = limited(tmp_path, tanks={"LOWER": {"reserves": [reserve]}})
    assert min(plan.tanks["LOWER"].level_m[9:12]) > 3.498
    assert plan.tanks["LOWER"].min_level_m[8:13] == (1.2, 3.5, 3.5, 3.5, 1.2)


def test_daily_turnover(tmp_path):
    flat = {"periods": None}
    assert np.ptp(limited(tmp_path, tariff=flat).tanks["LOWER"].level_m) < 3
    plan = limited(tmp_path, tariff=flat, tanks={"LOWER": {"min_turnover": 0.6}})
    assert np.ptp(plan.tanks["LOWER"].level_m) > 3.598


def test_pressure_at_one_node(tmp_path):
    watched = limited(tmp_path, nodes={"HILL": {}}).pressures_m["HILL"]
    plan = limited(tmp_path, nodes={"HILL": {"min_pressure_m": min(watched) + 1.5}})
    assert min(plan.pressures_m["HILL"]) > min(watched) + 1.49


def test_a_demand_charge_flattens_the_peak(tmp_path, free):
    request = request_for(make_site(tmp_path, "hillside", long_steps=True))
    charge = PeakCharge("peak", 30.0, PUMPS, (True,) * 12, days_left=30)
    plan = make_plan(replace(request, prices=replace(request.prices, peak_charges=(charge,))))
    assert plan.feasible
    assert power_kw(plan).max() < 0.8 * power_kw(free).max()
    assert plan.cost == pytest.approx(sum(plan.step_cost) + power_kw(plan).max())


@pytest.mark.full_search
def test_a_weight_on_energy_trades_money_for_kwh(tmp_path, free):
    plan = limited(tmp_path, planning={"energy_price_per_kwh": 5})
    assert plan.energy_kwh < 0.98 * free.energy_kwh
    assert plan.cost > free.cost


def test_a_weight_on_co2_moves_pumping_to_clean_hours(tmp_path, free):
    request = request_for(make_site(tmp_path, "hillside", long_steps=True))
    planning = request.site.settings.planning.model_copy(update={"co2_price_per_kg": 2.0})
    site = replace(
        request.site, settings=request.site.settings.model_copy(update={"planning": planning})
    )
    hours = np.arange(0, 24, 2)
    co2 = np.where((hours >= 10) & (hours < 16), 0.05, 0.6)
    plan = make_plan(
        replace(request, site=site, prices=replace(request.prices, co2_kg_per_kwh=tuple(co2)))
    )
    assert plan.feasible
    assert power_kw(plan) @ co2 < 0.8 * power_kw(free) @ co2


@pytest.mark.parametrize("leaks", [{"loss_share": 0.15}, {"estimate": "mean_pressure"}])
@pytest.mark.full_search
def test_a_reducing_valve_is_held_as_low_as_pressure_allows_at_its_own_rate(tmp_path, leaks):
    valve = {"kind": "prv", "min_setting_m": 3, "max_setting_m": 45, "max_change_m": 0.5}
    tables = {"leakage": {"water_price_per_m3": 0.5} | leaks, "nodes": {"VALLEY": {}}}
    edits = [("VALLEY 8 12 HOMES", "VALLEY 8 12 HOMES\n END 12 6 HOMES")]
    far = "[PIPES]\n TAIL VALLEY END 900 125 110"
    own = plan_for(edited_hillside(tmp_path, edits, far, **tables))
    plan = plan_for(edited_hillside(tmp_path, edits, far, valves={"PRV": valve}, **tables))
    setting_m = np.array(plan.valves["PRV"])
    assert plan.feasible
    assert np.abs(np.diff(setting_m)).max() < 0.501
    assert setting_m[3] < setting_m[7] - 1
    assert np.mean(plan.leak_lps) < np.mean(own.leak_lps)
    assert plan.cost < own.cost


def test_a_stated_share_of_losses_is_what_the_model_then_loses(tmp_path):
    plan = plan_for(
        make_site(
            tmp_path,
            "hillside",
            leakage={"water_price_per_m3": 0, "loss_share": 0.2},
            long_steps=True,
        )
    )
    lost, drawn = np.mean(plan.leak_lps), np.mean(plan.demand_lps["network"])
    assert lost / (lost + drawn) == pytest.approx(0.2, abs=0.01)


def test_a_booster_that_feeds_a_zone_with_no_tank_follows_its_pressure(tmp_path):
    (tmp_path / "model.inp").write_text(
        "[JUNCTIONS]\n OUT 0 0\n TOWN 20 30 DAY\n[RESERVOIRS]\n WORKS 5\n"
        "[PIPES]\n MAIN OUT TOWN 1500 200 120\n[PUMPS]\n PU1 WORKS OUT HEAD LIFT\n"
        "[CURVES]\n LIFT 45 60\n[PATTERNS]\n DAY 0.5 0.5 1.4 1.0\n[OPTIONS]\n Units LPS\n"
    )
    tables = {
        "pumps": {"PU1": {"min_speed": 0.5}},
        "nodes": {"TOWN": {}},
        "planning": {"min_pressure_m": 25},
    }
    site = make_site(tmp_path, "coelho_basic", site={"model": "model.inp"}, **tables)
    plan = plan_for(site)
    assert_sound(site, plan)
    assert plan.pressures_m["TOWN"] == pytest.approx([25] * 24, abs=0.1)
