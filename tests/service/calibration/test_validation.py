import pytest

from pumpwright.calibration.validation import Errors, is_better


@pytest.mark.parametrize(("power_share", "adopted"), [(0.006, True), (0.012, False)])
def test_only_a_power_error_that_a_meter_could_show_outweighs_better_flows(power_share, adopted):
    before = Errors(0.3, None, None, 0.004, 0.037, None, None)
    assert is_better(Errors(0.1, None, None, power_share, 0.011, None, None), before) == adopted
