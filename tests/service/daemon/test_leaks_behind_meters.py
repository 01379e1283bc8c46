"""A meter's flow includes the leaks behind it, and they are counted once."""

import numpy as np
import pytest

from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.mass_balance import zone_balances
from pumpwright.forecasting.zones import forecast_zone
from pumpwright.planning.planner import make_plan, recheck
from pumpwright.studies.simulation.simulated_site import for_direct_connection
from pumpwright_adapters.shipped import shipped_path
from pumpwright_simulator.demand import factor_for
from tests.support.control_rig import Rig
from tests.support.plans import MONDAY, edited_hillside, request_for
from tests.support.plants import EXACT, shown
from tests.support.sites import make_site

EMITTER = "[EMITTERS]\n CITY 200"
CRACKS = "[LEAKAGE]\n OUTLET 4000 0"


def leaky(folder, leaks):
    text = shipped_path("networks/salvador.inp").read_text().replace("[END]", f"{leaks}\n[END]")
    (folder / "leaky.inp").write_text(text)
    return {"site": {"model": "leaky.inp"}, "simulation": EXACT}


def town_lps(site, plan):
    """The mean flow that a plan sends to the town: what it pumps, less what it stores."""
    first_m3, last_m3 = site.network.tanks["TANK"].volume_m3(plan.tanks["TANK"].level_m)[[0, -1]]
    pumped_lps = sum(np.mean(pump.flow_lps) for pump in plan.pumps.values())
    return pumped_lps - (last_m3 - first_m3) / 86.4


@pytest.mark.parametrize("leaks", [EMITTER, CRACKS])
def test_a_plan_supplies_what_the_meter_is_forecast_to_read(tmp_path, leaks):
    fixed = {"min_speed": 1.0, "max_speed": 1.0}
    pumps = dict.fromkeys(("P1", "P2", "P3", "P4"), fixed)
    site = for_direct_connection(make_site(tmp_path, pumps=pumps, **leaky(tmp_path, leaks)), 60)
    (zone,), start, flow_lps = site.zones, site.time_zero(MONDAY), (2061.0,) * 26
    request = request_for(site, demand={zone: Forecast(start, flow_lps, flow_lps, flow_lps)})
    plan = make_plan(request)
    assert site.leaks.usual_lps(zone, 0) > 300
    assert np.mean(plan.demand_lps[zone]) == pytest.approx(2061)
    assert town_lps(site, plan) == pytest.approx(2061, rel=0.015)  # a lower tank leaks less
    assert town_lps(site, recheck(request, plan)) == pytest.approx(2061, rel=0.001)


@pytest.mark.parametrize("leaks", [EMITTER, CRACKS])
def test_the_daemon_expects_what_the_meter_reads(tmp_path, leaks):
    rig = Rig(tmp_path, scan_s=60, **leaky(tmp_path, leaks)).run(minutes=5)
    (zone,), plant = rig.site.zones, rig.plant
    metered_lps = shown(plant, f"zones.{zone}.demand")
    assert metered_lps == pytest.approx(plant.instant.demand_lps.sum() + plant.instant.leak_lps)
    assert plant.instant.leak_lps > 300
    assert rig.status.zones[zone].forecast_lps == pytest.approx(metered_lps, rel=0.01)
    assert forecast_zone(rig.site, zone, [], plant.now).mean[0] == pytest.approx(
        metered_lps, rel=0.02
    )
    factor = factor_for(plant.plant_spec, zone, metered_lps, plant.time_s, 60)
    assert factor == pytest.approx(1, abs=0.01)
    levels_m, plan = rig.run(minutes=115).plant.levels_m, rig.supervisor.plan
    planned_m = plan.tanks["TANK"].level_m[plan.edges.index(plant.now)]
    assert levels_m["TANK"] == pytest.approx(planned_m, abs=0.03)
    assert rig.events("alarm") == []


def test_a_balance_holds_only_its_districts_leaks_that_no_meter_reads(tmp_path):
    zones = {"town": {}, "hill": {"nodes": ["HILL"]}, "valley": {"nodes": ["VALLEY"]}}
    emitters = "[EMITTERS]\n HEADER 1\n HILL 2\n RISER 1\n VALLEY 3"
    site = edited_hillside(tmp_path, sections=emitters, zones=zones)
    wired = for_direct_connection(site, 60)
    measured = {s for s in wired.tags if s.group != "zones" or s.id == "valley"}
    balances = zone_balances(site, measured)
    leaks_lps = {zone: site.leaks.usual_lps(zone, range(0, 86400, 3600)).sum() for zone in zones}
    names = list(site.network.junctions)
    assert {names[index] for index in site.leaks.junctions["hill"]} == {"HILL", "RISER"}
    assert balances["valley"].leak_share == 0
    for zone in ("town", "hill"):
        share = leaks_lps[zone] / sum(leaks_lps.values())
        assert balances[zone].leak_share == pytest.approx(share)
