"""Stations whose PLC runs its own loop."""

import pytest
from pytest import approx

from pumpwright_adapters.errors import InputError
from tests.support.control_rig import HILLSIDE, Rig
from tests.support.sites import make_site

PLC = {"plc": {"protocol": "modbus", "url": "tcp://127.0.0.1:5020"}}
FLOW = "stations.works.flow_setpoint"


def tag(address, **keys):
    return {"via": "plc", "table": "holding", "address": address, "type": "float32", **keys}


def tables(key="flow_setpoint"):
    loop = {key: tag(0, unit="L/s" if key == "flow_setpoint" else "m")}
    loop |= {"max_pressure_m": 120} if key == "pressure_setpoint" else {}
    return {
        "connections": PLC,
        "stations": {"works": {"pumps": ["BIG", "SMALL"], **loop}},
        "pumps": {name: {"speed": tag(2 + 2 * i, unit="%")} for i, name in enumerate(HILLSIDE)},
    }


def rig_of(folder, key="flow_setpoint", plan=HILLSIDE, **keys):
    exact = {"mismatch": 0, "noise": 0}
    return Rig(folder, "hillside", plan=plan, scan_s=60, simulation=exact, **tables(key), **keys)


def flow_lps(rig):
    return sum(rig.plant.hydraulics.engine.flow_lps(pump) for pump in ("BIG", "SMALL"))


@pytest.mark.parametrize("key", ["flow_setpoint", "pressure_setpoint"])
def test_the_station_delivers_the_plans_flow_from_one_setpoint(tmp_path, key):
    rig = rig_of(tmp_path, key).run(minutes=30)
    planned_lps = sum(rig.supervisor.plan.pumps[pump].flow_lps[0] for pump in ("BIG", "SMALL"))
    assert flow_lps(rig) == approx(planned_lps, rel=0.05)
    assert {name for name, _ in rig.writes if "BOOST" not in name} == {f"stations.works.{key}"}
    assert rig.alarms == {}


def test_the_level_guard_turns_the_station_down(tmp_path):
    rig = rig_of(tmp_path, plan=HILLSIDE | {"BIG": 1.0}, levels={"LOWER": 5.5})
    before_lps = flow_lps(rig.run(3))
    rig.run(minutes=180, until=lambda: "level.LOWER.high" in rig.alarms)
    assert flow_lps(rig.run(2)) < 0.7 * before_lps
    assert rig.plant.monitor.count == 0


def test_a_setpoint_that_does_not_land_is_alarmed(tmp_path):
    rig = rig_of(tmp_path).run(5)
    rig.ignored.add(FLOW)
    rig.overrides = '[[override]]\npump = "SMALL"\nspeed = 0\n'
    rig.run(minutes=15, until=lambda: "flow_setpoint reads back" in rig.alarms.get("pump.BIG", ""))


def test_advisory_mode_writes_no_setpoint(tmp_path):
    assert rig_of(tmp_path, mode="advisory").run(5).writes == []


def test_a_pump_in_a_loop_takes_no_commands_of_its_own(tmp_path):
    wired = tables()
    wired["pumps"]["BIG"] = {"run": {"via": "plc", "table": "coil", "address": 0}}
    with pytest.raises(InputError, match=r"(?s)remove its own commands.*give it a `speed` tag"):
        make_site(tmp_path, "hillside", **wired)
