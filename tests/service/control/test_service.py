"""Between plans, and with none, the daemon keeps the town's reserve or leaves it to the PLC."""

from dataclasses import replace

import pytest

from pumpwright.daemon.plan_manager import HOURLY
from pumpwright.daemon.ports import JobResult
from pumpwright.planning.plan import Shortfall
from tests.support.control_rig import HILLSIDE, START, Planner, Rig

STATIONS = {"works": {"pumps": ["BIG", "SMALL"]}, "hill": {"pumps": ["BOOST"]}}
TAGS = [f"stations.{name}.heartbeat" for name in STATIONS]
UPPER = Shortfall("ride_through", "UPPER", START, 1.0, "m", "Tank UPPER is 1 m short")
HILL = Shortfall("pressure", "HILL", START, 9.0, "m", "Node HILL is 9 m short")


class WorsePlanner(Planner):
    worse = ()

    def _all_day(self, request):
        return replace(super()._all_day(request), worse_than_own=self.worse)


def hillside(folder, **keys):
    rig = Rig(folder, "hillside", reserve=True, scan_s=120, **keys)
    rig.planner = WorsePlanner(HILLSIDE)
    rig.restart()
    return rig


def replan(rig, *worse):
    rig.planner.worse = worse
    rig.supervisor._plans.request_plan(HOURLY)
    return rig.run(minutes=12)


@pytest.mark.parametrize(("shortfall", "ours"), [(UPPER, {"BIG", "SMALL"}), (HILL, set())])
def test_a_worse_plan_leaves_its_station_to_the_plc_and_says_so(tmp_path, shortfall, ours):
    rig = hillside(tmp_path, stations=STATIONS, tags=TAGS).run(3)
    assert rig.plant.obeyed == HILLSIDE
    assert set(replan(rig, shortfall).plant.obeyed) == ours
    (alarm,) = (text for id, text in rig.alarms.items() if id.startswith("handed_back"))
    assert f"its own controls serve {shortfall.id} better" in alarm
    assert any("not adopted" in text and shortfall.message in text for text in rig.events("plan"))


def test_control_returns_only_after_hours_of_good_plans_and_a_restart_does_not_hasten_it(tmp_path):
    rig = replan(hillside(tmp_path).run(3), UPPER)
    replan(replan(replan(rig), UPPER))
    rig.restart()
    beats = rig.beats
    assert rig.run(minutes=5 * 60).beats == beats
    assert rig.run(minutes=70).status.state == "plan"


def test_a_worse_plan_does_not_cost_an_operators_hold(tmp_path):
    rig = hillside(tmp_path, overrides='[[override]]\npump = "SMALL"\nout_of_service = true\n')
    assert replan(rig.run(3), UPPER).plant.obeyed == HILLSIDE | {"SMALL": 0}


def test_level_rules_keep_the_reserve(tmp_path):
    rig = Rig(tmp_path, "hillside", reserve=True, scan_s=120, levels={"LOWER": 4.3, "UPPER": 2.4})
    rig.planner.trouble["plan"] = JobResult(error="it broke")
    lowest_m = dict(rig.plant.levels_m)
    for _ in range(200):
        levels_m = rig.run().plant.levels_m
        lowest_m = {name: min(level_m, levels_m[name]) for name, level_m in lowest_m.items()}
    assert rig.status.state == "level_rules"
    assert all(lowest_m[name] > rig.site.reserve_levels_m[name][1] - 0.1 for name in lowest_m)


def test_a_last_plan_that_would_spend_the_reserve_is_dropped(tmp_path):
    rig = Rig(tmp_path, "hillside", reserve=True, plan={}, levels={"LOWER": 4.2, "UPPER": 2.4})
    rig.run(3).planner.trouble["plan"] = JobResult(error="it broke")
    rig.supervisor._plans.request_plan(HOURLY)
    assert rig.run(3).status.state == "level_rules"
