import pytest

from pumpwright.daemon.ports import JobResult
from pumpwright_adapters.units import HOUR
from pumpwright_simulator.faults import FaultKind
from tests.support.control_rig import Rig

BIG_PUMPS = {"BIG": 1, "SMALL": 1}


def levels_over(rig, tank, minutes):
    return [rig.run().plant.levels_m[tank] for _ in range(minutes * 60 // rig.scan_s)]


@pytest.mark.parametrize("scan_s", [30, 300])
def test_guard_keeps_a_tank_that_the_plan_would_empty(tmp_path, scan_s):
    rig = Rig(tmp_path, "hillside", plan={}, levels={"UPPER": 1.3}, scan_s=scan_s)
    assert min(levels_over(rig, "UPPER", 60)) > 0.99
    assert any("level guard: UPPER is low" in line for line in rig.events("write"))
    assert any("level guard of UPPER acts" in line for line in rig.events("plan"))


@pytest.mark.parametrize("scan_s", [30, 300])
def test_guard_keeps_a_tank_that_the_plan_would_overflow(tmp_path, scan_s):
    rig = Rig(tmp_path, "hillside", plan=BIG_PUMPS, levels={"LOWER": 5.3}, scan_s=scan_s)
    assert max(levels_over(rig, "LOWER", 90)) < 5.71
    assert "Alarm level.LOWER.high raised" in " ".join(rig.events("alarm"))


def test_guard_leaves_alone_a_plan_that_is_about_to_turn_the_level(tmp_path):
    rig = Rig(tmp_path, plan={"P1": 1, "P2": 1, "P3": 1}, levels={"TANK": 3.45}, scan_s=300)
    rig.run(minutes=15, until=lambda: rig.plant.levels_m["TANK"] < 3.4)
    rig.planner.setting = dict.fromkeys(rig.speeds, 1)
    rig.restart()
    assert rig.run(3).alarms == {}
    assert not any("guard" in line for line in rig.events("write"))


def test_guard_starts_no_more_than_it_needs_and_lets_go_beyond_a_deadband(tmp_path):
    rig = Rig(tmp_path, "hillside", plan={}, levels={"LOWER": 1.3}, scan_s=30)
    rig.run(minutes=20, until=lambda: "level.LOWER.low" in rig.alarms)
    assert rig.speeds == {"BIG": 1, "SMALL": 0, "BOOST": 0}
    rig.run(minutes=240, until=lambda: rig.speeds["BIG"] == 0)
    assert rig.plant.levels_m["LOWER"] > 1.4


def test_guard_waits_for_a_resting_pump_until_the_level_is_critical(tmp_path):
    pumps = {"BOOST": {"min_rest_minutes": 600}}
    rig = Rig(tmp_path, "hillside", plan={"BOOST": 1}, levels={"UPPER": 1.1}, pumps=pumps)
    rig.run(3).planner.setting = {}
    rig.restart()
    rig.run(3, until=lambda: rig.speeds["BOOST"] == 0)
    rig.run(minutes=120, until=lambda: rig.speeds["BOOST"] == 1)
    assert 0.8 < rig.plant.levels_m["UPPER"] < 0.9


def test_guard_goes_over_a_limit_on_starts_that_binds_the_plan(tmp_path):
    pumps = {"SMALL": {"max_starts_per_day": 0}, "BIG": {"max_starts_per_day": 0}}
    rig = Rig(tmp_path, "hillside", plan={}, levels={"LOWER": 1.4}, pumps=pumps).run(3)
    rig.planner.setting = BIG_PUMPS
    rig.restart()
    assert "used its starts" in rig.run(3).status.pumps["BIG"].reason
    rig.run(minutes=30, until=lambda: rig.speeds["BIG"] == 1)
    assert rig.plant.levels_m["LOWER"] > 1.19


def test_guard_never_starts_a_pump_that_is_held_off(tmp_path):
    held = '[[override]]\npump = "BOOST"\nspeed = 0\n'
    rig = Rig(tmp_path, "hillside", plan={}, levels={"UPPER": 0.05}, overrides=held).run(9)
    assert rig.speeds["BOOST"] == 0
    assert "overrides that hold pumps off" in rig.alarms["level.UPPER.low"]


def test_guard_stops_a_pump_that_is_held_running_before_the_tank_overflows(tmp_path):
    held = '[[override]]\npump = "BOOST"\nspeed = 1\n'
    rig = Rig(tmp_path, "hillside", plan={}, levels={"UPPER": 4.3}, overrides=held, scan_s=30)
    assert 4.38 < max(levels_over(rig, "UPPER", 60)) < 4.47


def test_guard_keeps_within_a_stations_power(tmp_path):
    stations = {"works": {"pumps": ["BIG", "SMALL"], "max_power_kw": 130}}
    rig = Rig(tmp_path, "hillside", plan={}, stations=stations)
    rig.lies["tanks.LOWER.level"] = 0.3
    rig.run(9)
    assert (rig.speeds["BIG"], rig.speeds["SMALL"]) == (1, 0)


def test_no_tank_is_starved_to_save_another(tmp_path):
    rig = Rig(tmp_path, "hillside", plan={"BOOST": 1}, levels={"LOWER": 0.3, "UPPER": 3}).run(3)
    assert rig.speeds == {"BIG": 1, "SMALL": 1, "BOOST": 0}
    rig = Rig(tmp_path, "hillside", plan={}, levels={"LOWER": 0.3, "UPPER": 1.0}).run(3)
    assert rig.speeds == {"BIG": 1, "SMALL": 1, "BOOST": 1}


def test_two_low_tanks_do_not_cycle_the_pump_between_them(tmp_path):
    faults = [(FaultKind.PUMP_TRIPPED, "BIG", 0, 9999)]
    levels = {"LOWER": 1.0, "UPPER": 1.0}
    rig = Rig(tmp_path, "hillside", plan={}, levels=levels, faults=faults, scan_s=60).run(3)
    assert rig.speeds["BOOST"] == 1
    rig.run(
        minutes=180, until=lambda: rig.speeds["BOOST"] == 0 or rig.plant.levels_m["UPPER"] > 1.6
    )
    assert rig.plant.levels_m["UPPER"] > 1.6


def test_filling_one_tank_does_not_drain_another_that_is_at_its_limit(tmp_path):
    levels, fill = {"LOWER": 1.2, "UPPER": 2.5}, "[[override]]\nfill_tanks = true\n"
    rig = Rig(tmp_path, "hillside", plan={"BOOST": 1}, levels=levels, overrides=fill).run(4)
    assert rig.speeds == {"BIG": 1, "SMALL": 1, "BOOST": 0}


def test_guard_passes_over_a_tripped_pump(tmp_path):
    faults = [(FaultKind.PUMP_TRIPPED, "BIG", 0, 99)]
    rig = Rig(tmp_path, "hillside", plan={}, levels={"LOWER": 1.2}, faults=faults).run(3)
    assert (rig.speeds["BIG"], rig.speeds["SMALL"]) == (0, 1)


@pytest.mark.parametrize("name", ["salvador", "hillside"])
def test_level_rules_keep_every_limit_for_a_day(tmp_path, name):
    rig = Rig(tmp_path, name, scan_s=300)
    rig.planner.trouble["plan"] = JobResult(error="broken")
    rig.run(minutes=24 * 60)
    assert rig.status.state == "level_rules"
    assert list(rig.plant.monitor.violations) == []


def test_level_rules_hand_back_a_town_that_its_tank_alone_cannot_keep_under_pressure(tmp_path):
    rig = Rig(tmp_path, "coelho_two_loop", plan={"PU1": 1}, scan_s=60, levels={"8": 5.0})
    rig.planner.trouble["plan"] = JobResult(error="broken")
    rig.run(minutes=6 * 60, until=lambda: "handed_back" in rig.alarms)
    assert "cannot keep up the pressure" in rig.alarms["handed_back"]
    assert not rig.run(minutes=60).beating()
    rig.planner.trouble.clear()
    rig.run(minutes=60, until=lambda: rig.status.state == "plan")


@pytest.mark.parametrize(("out", "started"), [("", False), ("P3", True)])
def test_level_rules_fill_sooner_while_a_pump_is_out(tmp_path, out, started):
    rig = Rig(tmp_path, plan={"P1": 1, "P2": 1}, levels={"TANK": 10}).run(3)
    rig.planner.trouble = dict.fromkeys(("plan", "recheck"), JobResult(error="it crashed"))
    rig.overrides = f'[[override]]\npump = "{out or "P1"}"\nspeed = {int(not out)}\n'
    assert rig.run(minutes=3).status.state == "level_rules"
    assert bool(rig.speeds["P4"]) == started


def test_always_on_pump_with_a_tank_beyond_it_keeps_its_limit_on_starts(tmp_path):
    trips = [(FaultKind.PUMP_TRIPPED, "P1", minute, minute + 10) for minute in (10, 40)]
    rig = Rig(tmp_path, scan_s=60, faults=trips, pumps={"P1": {"max_starts_per_day": 1}})
    assert rig.run(minutes=30).speeds["P1"] == 1
    assert (rig.run(minutes=40).speeds["P1"], rig.starts("P1")) == (0, 1)
    (hold,) = rig.planner.requests[-1].holds
    assert (hold.link, hold.value) == ("P1", 0)
    assert 23.0 < (hold.end - rig.plant.now) / HOUR < 23.5  # a day after its one start
