import pytest

from pumpwright.daemon.ports import JobResult
from tests.support.control_rig import START, Rig

PLAN = {"BIG": 1, "BOOST": 0.9, "PRV": 25.0}
PRESSURE, SETTING = "nodes.VALLEY.pressure", "valves.PRV.setting"


@pytest.fixture
def rig(tmp_path):
    valves = {"PRV": {"kind": "prv", "min_setting_m": 15, "max_setting_m": 45}}
    nodes = {"VALLEY": {"min_pressure_m": 22}}
    return Rig(tmp_path, "hillside", plan=PLAN, valves=valves, nodes=nodes).run(3)


def setting_m(rig):
    return [value for name, value in rig.writes if name == SETTING][-1]


def test_low_pressure_raises_the_setting_at_once_and_it_eases_back(rig):
    assert setting_m(rig) == 25
    rig.lies[PRESSURE] = lambda true_m: true_m - 8
    assert setting_m(rig.run()) == pytest.approx(31, abs=0.5)
    assert "pressure guard: VALLEY is low" in rig.events("write")[-1]
    assert setting_m(rig.run(minutes=20)) == pytest.approx(31, abs=0.5)
    rig.lies.clear()
    rig.run(minutes=30, until=lambda: setting_m(rig) == 25)


def test_setting_stays_in_range_and_alarms_when_it_cannot_help(rig):
    rig.lies[PRESSURE] = 3.0
    assert setting_m(rig.run(minutes=3)) == 45
    assert "Pressure at VALLEY is low" in rig.alarms["pressure.VALLEY"]


def test_measured_pressure_corrects_the_next_plan_and_is_recorded(rig):
    rig.lies[PRESSURE] = lambda true_m: true_m - 2
    rig.run(minutes=60)
    errors_m = rig.planner.requests[-1].running.pressure_errors_m
    assert errors_m == {"VALLEY": pytest.approx(-2, abs=0.3)}
    recorded = rig.store.points("node", START, rig.plant.now)[-1].fields
    assert recorded == {"pressure_m": pytest.approx(23, abs=0.5), "min_pressure_m": 22}


def test_override_holds_a_valve(rig):
    rig.overrides = '[[override]]\nvalve = "PRV"\nsetting_m = 33\n'
    assert setting_m(rig.run(2)) == 33


def test_with_no_plan_a_valve_returns_to_the_models_setting(rig):
    rig.planner.trouble = dict.fromkeys(("plan", "recheck"), JobResult(error="broken"))
    rig.restart()
    assert setting_m(rig.run(2)) == pytest.approx(40)


def test_network_with_no_tank_is_planned_guarded_and_left_to_the_plc_with_no_plan(tmp_path):
    model = tmp_path / "direct.inp"
    model.write_text(
        "[JUNCTIONS]\nOUT 0 0\nTOWN 20 40\n[RESERVOIRS]\nWORKS 10\n[PIPES]\n"
        "MAIN OUT TOWN 900 250 120\n[PUMPS]\nPU WORKS OUT HEAD C\n[CURVES]\nC 50 60\n"
        "[TIMES]\nDuration 24\n[OPTIONS]\nUnits LPS\n[END]\n"
    )
    pumps = {"PU": {"min_speed": 0.6}} | dict.fromkeys(("BIG", "SMALL", "BOOST"))
    tables = {"site": {"model": str(model)}, "pumps": pumps, "tanks": None, "nodes": {"TOWN": {}}}
    rig = Rig(tmp_path, "hillside", plan=None, **tables).run(minutes=2)
    planned = rig.speeds["PU"]
    assert 0.6 < planned < 0.9
    rig.lies["nodes.TOWN.pressure"] = lambda true_m: true_m - 20
    assert rig.run(2).speeds["PU"] > planned + 0.03
    rig.planner.trouble = dict.fromkeys(("plan", "recheck"), JobResult(error="broken"))
    rig.restart()
    assert not rig.run().beating()
