from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from benchmarks.water_age import ages_h
from pumpwright.model.storage import storage_of
from pumpwright_adapters.shipped import shipped_path
from tests.support.plans import hour
from tests.support.sites import make_site


@pytest.fixture
def hillside(tmp_path):
    return make_site(tmp_path, "hillside")


def steady(site, lps):
    edges = [hour(site, 0) + timedelta(hours=h) for h in range(25)]
    return storage_of(site, edges, {"network": [lps] * 24})


def test_a_tank_serves_its_own_zone_and_the_zones_that_are_boosted_from_it(hillside):
    graph = hillside.supply_graph
    lower_lps, upper_lps = graph.served(graph.demand_lps(hillside.network.consumers, [0]))
    assert lower_lps == approx(hillside.day_demand_lps("network")[0])
    assert 0 < upper_lps < lower_lps / 2


def test_a_reserve_lasts_for_its_hours(hillside):
    storage, tank = steady(hillside, 100), hillside.network.tanks["LOWER"]
    level_m = storage.supply.level_for_m([2.5, 30])
    assert level_m[:, 0] == approx(tank.floor_m + 0.1 * 2.5 * 3600 / tank.area_m2)
    assert storage.supply.lasts_h(level_m) == approx(np.tile([2.5, 30], (25, 1)))


def test_water_in_a_tank_that_stands_still_ages_by_the_hour(hillside):
    ages = steady(hillside, 100).ages_h(np.full((25, 2), 3.0), {"LOWER": 10, "UPPER": 20})
    assert ages[-1, 1] == approx(44)
    assert ages[-1, 0] < 34  # the booster draws through it


def test_the_estimate_of_age_agrees_with_epanet():
    for ours, theirs in ages_h(shipped_path("networks/hillside.inp"), days=12).values():
        assert ours == approx(theirs, rel=0.2)
