import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pumpwright.calibration.data.cleaning import clean_control, clean_level, clean_steady
from pumpwright_adapters.epanet.network import Tank

NAN = np.nan
TANK = Tank(0, 0, 6, 3, (0, 1), (0, 100))


def zigzag_m():
    return (
        2 + np.abs(np.arange(400) % 60 - 30) * 0.1 + np.random.default_rng(0).normal(0, 0.01, 400)
    )


def test_a_level_keeps_its_corners_and_loses_its_spikes():
    level_m = zigzag_m()
    level_m[[50, 130, 131, 200]] += [0.4, -2, -2, 900]
    assert np.flatnonzero(np.isnan(clean_level(level_m, TANK, 300))).tolist() == [50, 130, 131, 200]


def test_a_frozen_level_is_a_gap():
    level_m = zigzag_m()
    level_m[100:160] = level_m[100]
    assert np.isnan(clean_level(level_m, TANK, 300)[101:160]).all()


def test_a_demand_keeps_its_steps_and_loses_its_spikes():
    demand_lps = np.repeat([10.0, 30.0, 12.0], 12) * np.random.default_rng(0).normal(1, 0.02, 36)
    demand_lps[[5, 18]] = 0, 60
    assert np.flatnonzero(np.isnan(clean_steady(demand_lps, 300))).tolist() == [5, 18]


@pytest.mark.parametrize(
    ("given", "averaged", "cleaned"),
    [
        ([1, 1, 0, 1, 1], False, [1, 1, 1, 1, 1]),
        ([1, 1, 99, NAN, 1], False, [1, 1, 1, 1, 1]),
        ([1, 1, NAN, 0, 0], False, [1, 1, NAN, 0, 0]),
        ([0.01, -0.01, 0, 1, 1, 1], False, [0, 0, 0, 1, 1, 1]),
        ([1, 1, 0.7, 0, 0], True, [1, 1, 1, 0, 0]),
        ([1, 1, 0.2, 0, 0], True, [1, 1, 0, 0, 0]),
        ([1, 1, *[NAN] * 7, 1, 1], False, [1, 1, *[NAN] * 7, 1, 1]),
    ],
)
def test_a_speed_is_guessed_only_where_both_sides_agree(given, averaged, cleaned):
    assert_array_equal(clean_control(np.array(given, float), 1.25, 300, averaged=averaged), cleaned)
