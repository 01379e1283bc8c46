"""Interlocks, limits on a link's flow, and links that keep the model's controls."""

import numpy as np
import pytest

from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.request import Hold, OperatingState
from tests.support.plans import (
    assert_sound,
    edited_hillside,
    hour,
    plan_for,
    request_for,
    shared_plan,
)
from tests.support.sites import make_site

pytestmark = pytest.mark.usefixtures("brief_search")


def hillside(folder, **tables):
    return make_site(folder, "hillside", long_steps=True, **tables)


def running(plan, pump):
    return np.array(plan.pumps[pump].speed) > 0


@pytest.mark.parametrize("min_speed", [0.8, 1.0])
def test_interlocks_hold_in_every_step(tmp_path, min_speed):
    pumps = {name: {"min_speed": min_speed} for name in ("BIG", "SMALL", "BOOST")}
    free = shared_plan(hillside(tmp_path, pumps=pumps))
    assert (running(free, "BIG") & running(free, "SMALL")).any()
    pumps["BOOST"]["requires"], pumps["SMALL"]["excludes"] = ["BIG"], ["BIG"]
    site = hillside(tmp_path, pumps=pumps)
    assert_sound(site, plan := plan_for(site))
    assert not (running(plan, "BIG") & running(plan, "SMALL")).any()
    assert running(plan, "BIG")[running(plan, "BOOST")].all()


def test_a_hold_carries_over_to_the_pumps_that_it_binds(tmp_path):
    site = hillside(tmp_path, pumps={"BOOST": {"requires": ["SMALL"]}})
    on = Hold("BOOST", 0.9, hour(site, 12), hour(site, 16))
    plan = plan_for(site, holds=(on, Hold("SMALL", 0.0, hour(site, 14), hour(site, 18))))
    assert running(plan, "SMALL")[6:9].tolist() == [True, False, False]
    assert running(plan, "BOOST")[6:9].tolist() == [True, False, False]


@pytest.mark.parametrize("min_speed", [0.8, 1.0])
def test_a_limit_on_a_pipe_caps_the_pumps_that_feed_it(tmp_path, min_speed):
    def main_lps(plan):
        return max(np.add(plan.pumps["BIG"].flow_lps, plan.pumps["SMALL"].flow_lps))

    pumps = {name: {"min_speed": min_speed} for name in ("BIG", "SMALL", "BOOST")}
    assert main_lps(shared_plan(hillside(tmp_path, pumps=pumps))) > 155
    site = hillside(tmp_path, pumps=pumps, links={"MAIN": {"max_flow_lps": 150}})
    assert_sound(site, plan := plan_for(site))
    assert main_lps(plan) <= 150.01


def test_a_least_flow_keeps_a_main_running_and_an_impossible_one_is_a_shortfall(tmp_path):
    plan = plan_for(hillside(tmp_path, links={"MAIN": {"min_flow_lps": 20}}))
    assert plan.feasible
    assert (running(plan, "BIG") | running(plan, "SMALL")).all()
    plan = plan_for(hillside(tmp_path, links={"LANE": {"max_flow_lps": 1}}))
    assert [(each.limit, each.id) for each in plan.shortfalls] == [("link_max_flow", "LANE")]


def small_runs(site, start_h, **changes):
    plant = EpanetPlant(request_for(site, hour(site, start_h), **changes))
    return (plant.replay(np.tile([0.85, 0.8], (24, 1))).flow_lps[:, 1] > 1).tolist()


def unscheduled_small(folder, controls, **tables):
    own = [(f" LINK SMALL {words}\n", "") for words in SMALL_CONTROLS]
    sections = f"[CONTROLS]\n{controls}"
    return edited_hillside(folder, own, sections, pumps={"SMALL": None}, **tables)


SMALL_CONTROLS = ("OPEN IF NODE LOWER BELOW 2.5", "CLOSED IF NODE LOWER ABOVE 3.4")


@pytest.mark.parametrize("at", ["TIME", "CLOCKTIME"])
def test_timed_controls_hold_from_any_hour_and_repeat_with_the_day(tmp_path, at):
    controls = (
        f"LINK SMALL CLOSED AT {at} 18\nLINK SMALL OPEN AT {at} 16\nLINK SMALL CLOSED AT {at} 1"
    )
    runs = small_runs(unscheduled_small(tmp_path, controls), 20)
    on_hours = {(20 + step) % 24 for step, on in enumerate(runs) if on}
    assert on_hours == ({0, 16, 17} if at == "TIME" else {16, 17})


def test_a_plan_begins_with_a_link_as_the_plant_has_it(tmp_path):
    site = unscheduled_small(tmp_path, "LINK SMALL OPEN IF NODE LOWER BELOW 0.5")
    assert small_runs(site, 3, running=OperatingState())[0]
    assert not small_runs(site, 3, running=OperatingState(positions={"SMALL": 0.0}))[0]
