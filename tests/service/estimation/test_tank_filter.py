import numpy as np
import pytest
from scipy.linalg import expm

from pumpwright.estimation.tank_filter import TankFilter, adopt, predict, update

ERROR_MPS = 2e-5


def followed(true_mps, modelled_mps, rivals_mps, minutes=120):
    filter = TankFilter(2.0)
    for minute in range(1, minutes + 1):
        filter = predict(filter, 60, modelled_mps, ERROR_MPS, rivals_mps)
        filter = update(filter, 2.0 + true_mps * 60 * minute, 0.005)
    return filter


@pytest.mark.parametrize("seconds", [5, 900, 7200])
def test_covariance_is_that_of_van_loans_method(seconds):
    before = followed(0, 0, {})
    hh, hq, qq = before.covariance
    dynamics = np.array([[0, -1], [0, -1 / 14400]])
    noise = 2 * ERROR_MPS**2 / 14400 * np.diag([1800**2, 1])
    blocks = expm(np.block([[-dynamics, noise], [np.zeros((2, 2)), dynamics.T]]) * seconds)
    step = blocks[2:, 2:].T
    exact = step @ np.array([[hh, hq], [hq, qq]]) @ step.T + step @ blocks[:2, 2:]
    after = predict(before, seconds, 0, ERROR_MPS, {}).covariance
    assert after == pytest.approx((exact[0, 0], exact[0, 1], exact[1, 1]), rel=1e-6)


def test_outflow_that_no_meter_sees_is_learned_and_the_level_followed():
    filter = followed(true_mps=-1e-4, modelled_mps=1e-4, rivals_mps={})
    assert filter.outflow_mps == pytest.approx(2e-4, rel=0.2)
    assert filter.level_m == pytest.approx(2 - 0.72, abs=0.01)


def test_a_rival_is_exactly_the_filter_that_believed_it_from_the_start():
    rival = adopt(followed(-1e-4, 1e-4, {"pump": -2e-4}), "pump")
    believed = followed(-1e-4, -1e-4, {"pump": 2e-4})
    assert (rival.level_m, rival.outflow_mps) == pytest.approx((believed.level_m, 0), abs=1e-9)
    assert rival.rivals["pump"] == pytest.approx(believed.rivals["pump"])


@pytest.mark.parametrize(("rival_mps", "share"), [(-2e-4, 0), (-4e-4, 0), (-1e-4, 0.5), (1e-4, 1)])
def test_only_what_no_rival_explains_is_unexplained(rival_mps, share):
    filter = followed(-1e-4, 1e-4, {"meter": rival_mps})
    assert filter.unexplained_mps == pytest.approx(share * filter.outflow_mps, abs=1e-9)
