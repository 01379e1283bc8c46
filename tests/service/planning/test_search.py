"""The search where its first guess misleads, and on a network large enough to go by teams."""

import numpy as np

from pumpwright.planning.problem import Problem
from pumpwright.site.loading import load_site
from tests.support.plans import assert_sound, plan_for, request_for

SHARED = """
[RESERVOIRS]
 WORKS 10
[JUNCTIONS]
 MAIN 0 0
[PIPES]
 TRUNK WORKS MAIN 1500 700 120
[CURVES]
 LIFT 30 40
[OPTIONS]
 Units LPS
"""
TOWER = """
[JUNCTIONS]
 OUT{n} 0 0
 TOWN{n} 0 {demand_lps}
[TANKS]
 T{n} {elevation_m} 3 0 6 18 0
[PIPES]
 RISE{n} OUT{n} T{n} 500 300 120
 FALL{n} T{n} TOWN{n} 500 200 120
[PUMPS]
 A{n} MAIN OUT{n} HEAD LIFT
 B{n} MAIN OUT{n} HEAD LIFT
"""
SITE = """
[site]
name = "towers"
model = "towers.inp"
timezone = "UTC"
currency = "EUR"
[planning]
step_minutes = 120
[tariff]
price = 0.05
periods = [{ from = "12:00", to = "20:00", price = 0.30 }]
"""


def towers(folder, count, pump, tank=""):
    """Stations of two pumps on one main. Each tower holds eight hours of its town's demand."""
    model, site = SHARED, SITE
    for n in range(count):
        model += TOWER.format(n=n, demand_lps=14 + n % 5, elevation_m=36 + n % 4)
        site += "".join(f"[pumps.{name}{n}]\nmax_starts_per_day = 3\n{pump}\n" for name in "AB")
        site += f"[tanks.T{n}]\n{tank}\n"
    (folder / "towers.inp").write_text(model)
    (folder / "site.toml").write_text(site)
    return load_site(folder / "site.toml")


def dear_share(plan):
    power_kw = np.sum([pump.power_kw for pump in plan.pumps.values()], axis=0)
    return power_kw[6:10].sum() / power_kw.sum()


def test_a_network_of_many_stations_gets_a_sound_plan_that_avoids_the_dear_hours(tmp_path):
    site = towers(tmp_path, 13, "min_speed = 0.8")
    assert Problem(request_for(site), ()).large
    plan = plan_for(site)
    assert_sound(site, plan)
    assert dear_share(plan) < 0.01


def test_fixed_pumps_that_would_hold_every_tank_full_still_avoid_the_dear_hours(tmp_path):
    site = towers(tmp_path, 2, "", "altitude_valve = true")
    plan = plan_for(site)
    assert_sound(site, plan)
    assert dear_share(plan) == 0
