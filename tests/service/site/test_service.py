"""What a site does not state is what its own controls keep."""

import numpy as np
import pytest
from pytest import approx

from pumpwright.site.service.defaults import ValueSource, longest_step_minutes
from pumpwright_adapters.epanet.adjustments import Adjustments
from tests.support.sites import make_site
from tests.support.village import FILLING, FLOATING, LEVEL_CONTROLS, village

PUMP = "[pumps.P1]\n"
NARROW = "[CONTROLS]\n LINK P1 OPEN IF NODE T BELOW 5.3\n LINK P1 CLOSED IF NODE T ABOVE 5.8\n"
TOO_LATE = "[CONTROLS]\n LINK P1 CLOSED AT CLOCKTIME 1 AM\n LINK P1 OPEN AT CLOCKTIME 11 PM\n"
PEAK_4_H_M3 = 20 * 3.6 * (1.3 + 1.5 + 1.5 + 1.3)  # from 17:00
AREA_M2 = np.pi * 8**2


def test_reserve_is_the_weeks_lowest_level_and_its_hours_at_the_worst_moment(tmp_path):
    site = village(tmp_path, LEVEL_CONTROLS, tables=PUMP)
    reserve, (least_m, most_m) = site.reserves["T"], site.reserve_levels_m["T"]
    assert (reserve.source, least_m) == (ValueSource.OWN_CONTROLS, approx(2.5, abs=0.005))
    # The 2 m above its floor last for 4 h at the peak, and for over 10 h from midnight.
    assert 4 < reserve.hours < 10
    assert least_m < most_m < 5
    assert 3.5 < site.usual_level_m("T") < 4.1


@pytest.mark.parametrize("min_level_m", [0.6, 2.0])
def test_a_limit_does_not_replace_the_reserve(tmp_path, min_level_m):
    site = village(tmp_path, LEVEL_CONTROLS, tables=f"{PUMP}[tanks.T]\n{min_level_m=}")
    assert site.reserve_levels_m["T"][0] == approx(2.5, abs=0.005)


@pytest.mark.parametrize(("hours", "most_m"), [(0, -np.inf), (4, 0.5 + PEAK_4_H_M3 / AREA_M2)])
def test_stated_hours_replace_it(tmp_path, hours, most_m):
    site = village(tmp_path, LEVEL_CONTROLS, tables=f"{PUMP}[tanks.T]\nride_through_hours={hours}")
    assert site.reserve_levels_m["T"][1] == approx(most_m)


def test_a_lower_maximum_leaves_the_pump_a_band_above_the_reserve(tmp_path):
    site = village(tmp_path, LEVEL_CONTROLS, tables=f"{PUMP}[tanks.T]\nmax_level_m = 2.5")
    assert site.reserve_levels_m["T"] == approx((2.1, 2.1))


@pytest.mark.parametrize("controls", ["", TOO_LATE], ids=["none", "they empty it"])
@pytest.mark.parametrize(
    ("diameter_m", "most_m"), [(16, 0.5 + PEAK_4_H_M3 / AREA_M2), (10, 3.25)], ids=["4 h", "half"]
)
def test_with_no_controls_that_work_it_is_four_hours_or_half_the_tank(
    tmp_path, controls, diameter_m, most_m
):
    site = village(tmp_path, controls, [("0.5 6 16", f"0.5 6 {diameter_m}")], PUMP)
    assert site.reserves["T"].source is ValueSource.ASSUMED
    assert site.reserve_levels_m["T"][1] == approx(most_m)
    assert not site.altitude_valves


def test_each_node_keeps_its_own_pressure_up_to_an_ample_one(tmp_path):
    assert village(tmp_path, LEVEL_CONTROLS, tables=PUMP).min_pressure_m("B") == 25
    site = village(tmp_path, *FLOATING, tables=PUMP)
    assert 15 < site.service.pressures_m["B"] < 25
    assert site.min_pressure_m("B") == approx(site.service.pressures_m["B"] - 0.5)


@pytest.mark.parametrize("table", ["[planning]", "[nodes.B]"])
def test_a_stated_pressure_replaces_it(tmp_path, table):
    site = village(tmp_path, *FLOATING, tables=f"{PUMP}{table}\nmin_pressure_m = 0")
    assert site.min_pressure_m("B") == 0


def test_a_pump_may_start_as_often_as_under_its_own_controls_and_always_four_times(tmp_path):
    assert village(tmp_path, LEVEL_CONTROLS, tables=PUMP).max_starts("P1") == 4
    # A cycle moves 100 m3 at about 37 L/s in and 20 out, which takes a little over 2 hours.
    assert 9 <= village(tmp_path, NARROW, tables=PUMP).max_starts("P1") <= 12
    assert village(tmp_path, NARROW, tables=f"{PUMP}max_starts_per_day = 2").max_starts("P1") == 2


def test_a_tank_may_stand_full_only_if_its_own_controls_hold_it_so(tmp_path):
    assert not village(tmp_path, LEVEL_CONTROLS, tables=PUMP).altitude_valves
    assert village(tmp_path, FILLING, tables=PUMP).altitude_valves == {"T"}
    at_the_roof = LEVEL_CONTROLS.replace("BELOW 2.5", "BELOW 5").replace("ABOVE 5", "ABOVE 6")
    assert not village(tmp_path, at_the_roof, tables=PUMP).altitude_valves
    stated = f"{PUMP}[tanks.T]\naltitude_valve = false"
    assert not village(tmp_path, FILLING, tables=stated).altitude_valves


def test_a_narrow_band_gets_shorter_steps_unless_they_are_stated(tmp_path):
    edits = [("T 60 3 ", "T 60 5.5 ")]
    assert village(tmp_path, LEVEL_CONTROLS, edits, PUMP).step_minutes == 60
    assert village(tmp_path, NARROW, edits, PUMP).step_minutes == 20
    assert village(tmp_path, NARROW, edits, f"{PUMP}[planning]\nstep_minutes=60").step_minutes == 60


@pytest.mark.parametrize(
    ("band_m", "swing_m_per_h", "minutes"),
    [
        (1, 0, 60),
        (1, 0.6, 60),
        (1, 1, 30),
        (1, 2, 15),
        (1, 4, 15),
        (1, 5, 10),
        (1, 10, 5),
        (1, 20, 15),
        (-1, 1, 60),
    ],
)
def test_a_step_up_and_a_step_down_fit_in_the_band(band_m, swing_m_per_h, minutes):
    assert longest_step_minutes(band_m, swing_m_per_h) == minutes


def test_calibration_does_not_move_the_reserve_that_was_approved(tmp_path):
    site = make_site(tmp_path, "hillside", reserve=True)
    busier = site.calibrated(Adjustments(node_demand={"TOWN": 1.3}))
    assert busier.reserves == site.reserves


def test_a_bypassed_tank_keeps_no_reserve_even_if_the_site_does_not_list_it(tmp_path):
    site = village(tmp_path, LEVEL_CONTROLS, tables=PUMP).without_tanks(frozenset("T"))
    assert not site.reserves["T"].is_kept
