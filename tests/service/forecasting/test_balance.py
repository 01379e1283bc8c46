from dataclasses import replace

import numpy as np
import pytest

from pumpwright.forecasting.mass_balance import zone_balances
from pumpwright.site.loading import load_site
from pumpwright_adapters.shipped import shipped_path
from pumpwright_adapters.signals import Signal
from tests.support.sites import make_site, write_site

BIG, SMALL, BOOST = (Signal("pumps", pump, "flow") for pump in ("BIG", "SMALL", "BOOST"))
LOWER, UPPER = (Signal("tanks", tank, "level") for tank in ("LOWER", "UPPER"))
EVERYTHING = {BIG, SMALL, BOOST, LOWER, UPPER}
TWO_ZONES = {"hill": {"nodes": ["HILL"]}, "town": {}}
THREE_ZONES = {**TWO_ZONES, "valley": {"nodes": ["VALLEY"]}}


def balances(folder, measured, zones):
    return zone_balances(make_site(folder, "hillside", zones=zones), measured)


def meter(zone):
    return Signal("zones", zone, "demand")


def test_a_booster_inside_the_zone_needs_no_meter(tmp_path):
    for measured in EVERYTHING, EVERYTHING - {BOOST}:
        (balance,) = balances(tmp_path, measured, {}).values()
        assert balance.signals == (BIG, SMALL, LOWER, UPPER)


def test_a_metered_booster_parts_two_zones(tmp_path):
    found = balances(tmp_path, EVERYTHING, TWO_ZONES)
    assert found["hill"].signals == (BOOST, UPPER)
    assert found["town"].flows == {BIG: 1, SMALL: 1, BOOST: -1}
    assert list(found["town"].tanks) == ["LOWER"]


def test_a_metered_zone_is_taken_from_the_one_that_feeds_it(tmp_path):
    found = balances(tmp_path, EVERYTHING | {meter("valley")}, THREE_ZONES)
    assert found["valley"].demand_lps({meter("valley"): 12}, {}, {}, 3600) == 12
    assert found["town"].flows == {BIG: 1, SMALL: 1, BOOST: -1, meter("valley"): -1}


def test_a_metered_zone_stands_in_for_its_booster(tmp_path):
    found = balances(tmp_path, EVERYTHING - {BOOST} | {meter("hill")}, TWO_ZONES)
    assert found["town"].signals == (BIG, SMALL, meter("hill"), LOWER, UPPER)


@pytest.mark.parametrize(
    ("lacking", "zones", "zone", "words"),
    [
        ({UPPER}, TWO_ZONES, "hill", "lacks tanks.UPPER.level"),
        ({BOOST}, TWO_ZONES, "hill", "lacks pumps.BOOST.flow"),
        ({BIG, SMALL}, {}, "network", "lacks pumps.BIG.flow, pumps.SMALL.flow"),
        (set(), THREE_ZONES, "valley", "no measured flow between it and zone town"),
        (set(), {"valley": {"nodes": ["VALLEY"]}}, "valley", "MARKET, which is in no zone"),
    ],
)
def test_signals_that_do_not_suffice_are_named(tmp_path, lacking, zones, zone, words):
    reason = balances(tmp_path, EVERYTHING - lacking, zones)[zone].reason
    assert words in reason
    assert f"zones.{zone}.demand" in reason


@pytest.mark.parametrize(("status", "unknown"), [("Open", True), ("Closed", False)])
def test_a_gravity_feed_spoils_the_balance_unless_it_is_shut(tmp_path, status, unknown):
    text = shipped_path("networks/hillside.inp").read_text()
    model = tmp_path / "fed.inp"
    model.write_text(text.replace("[PIPES]", f"[PIPES]\n X WORKS VALLEY 99 99 99 0 {status}"))
    site = load_site(write_site(tmp_path, "hillside", site={"model": str(model)}))
    found = zone_balances(site, EVERYTHING)["network"]
    assert ("takes water from WORKS" in getattr(found, "reason", "")) == unknown


def test_water_that_went_into_the_tank_is_not_demand(tmp_path):
    hill = balances(tmp_path, EVERYTHING, TWO_ZONES)["hill"]
    stored_lps = np.pi * 7**2 * 0.4 / 3.6
    found = hill.demand_lps(
        {BOOST: [30, 0, np.nan]}, {"UPPER": [2, 2.4, 2]}, {"UPPER": [2.4, 2, 2]}, 3600
    )
    assert found == pytest.approx([30 - stored_lps, stored_lps, np.nan], nan_ok=True)
    assert np.isnan(hill.demand_lps({BOOST: 30}, {}, {"UPPER": 2}, 3600))


def test_a_tank_with_a_volume_curve_is_counted_by_volume(tmp_path):
    hill = balances(tmp_path, EVERYTHING, TWO_ZONES)["hill"]
    cone = replace(hill.tanks["UPPER"], curve_levels_m=(0, 2, 4), curve_volumes_m3=(0, 36, 180))
    hill = replace(hill, tanks={"UPPER": cone})
    assert hill.demand_lps({BOOST: 0}, {"UPPER": 3}, {"UPPER": 1}, 3600) == pytest.approx(25)
