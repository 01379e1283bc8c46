import numpy as np
import pytest

from benchmarks.town_generator import Town
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.site.loading import load_site
from tests.support.plans import assert_sound, plan_for, request_for


def test_a_seed_gives_the_same_town_of_the_size_asked_for(tmp_path):
    assert Town(5).model_text == Town(5).model_text != Town(6).model_text
    assert len(load_site(Town(5, pumps=40).write(tmp_path)).settings.pumps) == 40


@pytest.mark.parametrize("seed", [3, 9, 28, 29])
def test_a_made_up_town_is_planned_soundly_and_below_its_own_energy_price(tmp_path, seed):
    site = load_site(Town(seed).write(tmp_path))
    plan, request = plan_for(site), request_for(site)
    assert_sound(site, plan)
    own_kw = (
        EpanetPlant(request)
        .own_run(np.zeros((len(plan.step_cost), len(plan.pumps))))
        .power_kw.sum(axis=1)
    )
    own_price = own_kw @ next(iter(plan.pumps.values())).price / own_kw.sum()
    assert plan.cost / plan.energy_kwh < own_price
