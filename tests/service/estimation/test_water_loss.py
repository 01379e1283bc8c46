import pytest

from pumpwright.estimation.level_validation import BALANCE_S, LevelEstimate
from pumpwright.estimation.water_loss import WaterLoss, follow_loss
from pumpwright.model.config import configure
from pumpwright.model.influence import map_influence
from tests.support.sites import make_site


@pytest.mark.parametrize(
    ("level_m", "loss_m_per_h", "is_kept"), [(2.0, 0, True), (6.0, 1.5, True), (6.0, 0, False)]
)
def test_a_reserve_stays_while_the_tank_is_low_or_loses_water(
    tmp_path, level_m, loss_m_per_h, is_kept
):
    site = make_site(tmp_path)
    tank, loss = configure(site, map_influence(site)).tanks["TANK"], WaterLoss(reserve_mps=3e-4)
    for now_s in range(0, 12 * 3600, 900):
        imbalance_m = -loss_m_per_h * BALANCE_S / 3600
        level = LevelEstimate(level_m, level_m, now_s, imbalance_m=imbalance_m)
        loss = follow_loss(tank, loss, level, now_s)
    assert bool(loss.reserve_mps) == is_kept
