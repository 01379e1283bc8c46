"""Fires, power cuts and frozen gateways, on Hillside."""

import pytest

from pumpwright_simulator.faults import FaultKind
from tests.support.control_rig import BAD, HILLSIDE, Rig

SLOW = {"report_seconds": 900}


def hillside(folder, *faults, **keys):
    return Rig(folder, "hillside", faults=faults, **{"plan": HILLSIDE, "scan_s": 60} | keys)


def raised(rig, beginning=""):
    return [id for id, turn in rig.announced if turn == "raised" and id.startswith(beginning)]


@pytest.mark.parametrize("simulation", [{}, SLOW], ids=["prompt", "slow"])
@pytest.mark.parametrize("node", ["HILL", "TOWN"])
def test_fire_casts_no_doubt_on_a_level_or_a_meter(tmp_path, node, simulation):
    rig = hillside(tmp_path, (FaultKind.FIRE, node, 20, 170), simulation=simulation)
    alarms = rig.run(minutes=165).alarms
    assert "demand.network" in alarms
    assert ("level.UPPER.low" in alarms) == (node == "HILL")
    assert raised(rig.run(minutes=90), "sensor") == []
    assert rig.beating()


@pytest.mark.parametrize("lie", [BAD, lambda true_m: true_m + 2], ids=["missing", "offset"])
def test_a_doubt_does_not_silence_the_low_alarm(tmp_path, lie):
    held = '[[override]]\npump = "BOOST"\nspeed = 0\n'
    rig = hillside(tmp_path, levels={"UPPER": 0.9}, overrides=held).run(minutes=20)
    rig.lies["tanks.UPPER.level"] = lie
    rig.run(minutes=18)
    assert ("level.UPPER.low", "cleared") not in rig.announced
    assert {"handed_back", "level.UPPER.low"} <= rig.alarms.keys()


def test_a_tank_that_runs_low_behind_a_doubted_level_is_alarmed(tmp_path):
    rig = hillside(tmp_path, (FaultKind.PUMP_TRIPPED, "BOOST", 0, 999), levels={"UPPER": 1.4})
    rig.run(20).lies["tanks.UPPER.level"] = lambda true_m: true_m + 2
    assert "level.UPPER.low" not in rig.run(minutes=20).alarms
    rig.run(minutes=60, until=lambda: "level.UPPER.low" in rig.alarms)
    assert rig.plant.levels_m["UPPER"] > 0.95


def test_alarms_of_a_power_cut_stand_until_the_power_is_back_and_cost_no_retries(tmp_path):
    rig = hillside(tmp_path, (FaultKind.POWER_CUT, "", 10, 310), levels={"LOWER": 5.2, "UPPER": 4})
    standing = {"pump.BIG", "pump.SMALL", "pump.BOOST", "supply.LOWER", "supply.UPPER"}
    assert standing <= rig.run(minutes=15).alarms.keys()
    rig.run(minutes=290)
    assert not [id for id, turn in rig.announced if id in standing and turn == "cleared"]
    assert rig.status.pumps["BOOST"].starts_24h <= 1
    assert standing.isdisjoint(rig.run(minutes=15).alarms)


def test_losing_a_tanks_whole_supply_is_critical_at_once_and_says_how_long_it_lasts(tmp_path):
    rig = hillside(tmp_path, (FaultKind.PUMP_TRIPPED, "BOOST", 5, 99), levels={"UPPER": 1.5}).run(6)
    (alarm,) = (each for each in rig.status.alarms if each.id == "supply.UPPER")
    hours = float(alarm.message.partition("about ")[2].split()[0])
    assert (alarm.severity, hours) == ("critical", pytest.approx(1.55 * 154 / 15.4 / 3.6, rel=0.1))


def test_losing_one_of_two_pumps_is_not_the_whole_supply(tmp_path):
    rig = hillside(tmp_path, (FaultKind.PUMP_TRIPPED, "BIG", 5, 99)).run(minutes=15)
    assert raised(rig) == ["pump.BIG"]


def test_frozen_gateway_is_handed_back_within_the_limit_on_starts_and_taken_again(tmp_path):
    plan = HILLSIDE | {"BOOST": 0}
    faults = (FaultKind.GATEWAY_FROZEN, "", 10, 190), (FaultKind.PLC_RESTART, "", 60, 62)
    rig = hillside(tmp_path, *faults, plan=plan).run(minutes=10)
    rig.overrides = '[[override]]\npump = "BOOST"\nspeed = 1\n'
    assert "does not read back" in rig.run(minutes=9).alarms["handed_back"]
    assert rig.status.tanks["UPPER"].level_m is None
    assert not any(rig.run().plant.remote for _ in range(170))
    assert rig.starts("BOOST") == 1
    assert (rig.run(minutes=10).status.state, raised(rig, "sensor")) == ("plan", [])


def test_a_heartbeat_that_was_lost_is_written_again(tmp_path):
    rig = hillside(tmp_path).run(5)
    rig.ignored.add("handover.heartbeat")
    assert rig.run(minutes=9).status.state == "plc"
    rig.ignored.clear()
    assert rig.run(minutes=7).status.state == "plan"


def test_a_start_that_never_reads_back_counts(tmp_path):
    rig = hillside(
        tmp_path, plan=HILLSIDE | {"SMALL": 0}, pumps={"SMALL": {"max_starts_per_day": 2}}
    )
    rig.run(5).lies = {f"pumps.SMALL.{key}": 0.0 for key in ("run", "speed", "flow", "power")}
    rig.planner.setting = HILLSIDE
    rig.restart()
    assert rig.run(minutes=120).status.pumps["SMALL"].starts_24h == 2
    assert rig.starts("SMALL") <= 2


def test_inputs_that_all_freeze_are_set_aside_and_believed_when_they_move_again(tmp_path):
    rig = hillside(tmp_path, (FaultKind.INPUTS_FROZEN, "", 15, 200), scan_s=60)
    assert "stopped changing" in rig.run(minutes=38).alarms["link.simulator"]
    assert rig.run(minutes=18).status.state == "plc"
    assert (rig.run(minutes=160).status.state, raised(rig, "sensor")) == ("plan", [])


@pytest.mark.parametrize("kind", [FaultKind.GATEWAY_FROZEN, FaultKind.INPUTS_FROZEN])
def test_frozen_values_are_still_set_aside_after_a_restart(tmp_path, kind):
    rig = hillside(tmp_path, (kind, "", 15, 80)).run(minutes=56)
    rig.restart()
    assert not any(rig.run().status.in_control for _ in range(20))
    assert "link.simulator" in rig.alarms
    assert rig.run(minutes=15).status.state == "plan"


def test_a_pump_in_hand_is_one_alarm_though_its_station_goes_back(tmp_path):
    faults = (FaultKind.PUMP_IN_HAND, "BOOST", 5, 999)
    rig = hillside(tmp_path, faults, plan=HILLSIDE | {"BOOST": 0}, levels={"UPPER": 4.2})
    assert {"handed_back", "level.UPPER.high", "pump.BOOST"} <= rig.run(minutes=60).alarms.keys()
    assert (raised(rig, "pump"), raised(rig, "handed")) == (["pump.BOOST"], ["handed_back"])


@pytest.mark.parametrize(("speed", "is_cut"), [(1.0, True), (0.9, False)])
def test_flow_that_falls_short_as_a_pump_slows_is_not_taken_for_a_shut_inlet(
    tmp_path, speed, is_cut
):
    rig = hillside(tmp_path, plan=HILLSIDE | {"BOOST": 1.0}).run(10)
    rig.overrides = f'[[override]]\npump = "BOOST"\nspeed = {speed}\n'
    rig.run().lies["pumps.BOOST.flow"] = lambda true_lps: 0.8 * true_lps
    plant = rig.run(5).supervisor._state.plant
    assert (plant.actuators["BOOST"].flow_share > 0.9) == is_cut


def test_a_stop_that_fails_does_not_end_the_alarm_by_reading_back(tmp_path):
    rig = hillside(tmp_path, plan=HILLSIDE | {"BOOST": 0}, scan_s=30).run(5)
    rig.refused |= {"pumps.BOOST.setpoint", "pumps.BOOST.run"}
    rig.overrides = '[[override]]\npump = "BOOST"\nspeed = 1\n'
    rig.run(minutes=12)
    assert [turn for id, turn in rig.announced if id == "pump.BOOST"] == ["raised"]
