"""Interlocks in the running controller, whatever the plan, a guard or an operator asks."""

from pumpwright_simulator.faults import FaultKind
from tests.support.control_rig import HILLSIDE, Rig

REQUIRES = {"BOOST": {"requires": ["SMALL"]}}
EXCLUDES = {"BIG": {"excludes": ["SMALL"]}}


def hold(pump, speed):
    return f'[[override]]\npump = "{pump}"\nspeed = {speed}\n'


def running_by_scan(rig, scans):
    return [{n for n, speed in rig.run().speeds.items() if speed} for _ in range(scans)]


def rig_at_rest(folder, **arguments):
    rig = Rig(folder, "hillside", plan={}, **arguments)
    assert running_by_scan(rig, 12)[-1] == set()
    return rig


def test_an_operators_start_brings_the_required_pump_in_first(tmp_path):
    rig = rig_at_rest(tmp_path, pumps=REQUIRES)
    rig.overrides = hold("BOOST", 0.9)
    scans = running_by_scan(rig, 20)
    assert {"BOOST"} not in scans
    assert {"SMALL"} in scans
    assert scans[-1] == {"SMALL", "BOOST"}


def test_an_operators_stop_takes_the_dependent_pump_down_first(tmp_path):
    rig = Rig(tmp_path, "hillside", plan=HILLSIDE, pumps=REQUIRES, overrides=hold("BOOST", 0.9))
    assert running_by_scan(rig, 30)[-1] == {"BIG", "SMALL", "BOOST"}
    rig.overrides += hold("SMALL", 0)
    rig.writes.clear()
    assert running_by_scan(rig, 6)[1:] == [{"BIG"}] * 5
    assert [name for name, _ in rig.writes] == ["pumps.BOOST.run", "pumps.SMALL.run"]


def test_a_guard_starts_what_its_pump_requires_but_not_one_that_is_held_off(tmp_path):
    low = {"UPPER": 0.9, "LOWER": 5.0}
    rig = Rig(tmp_path, "hillside", plan={}, pumps=REQUIRES, levels=low)
    assert running_by_scan(rig, 30)[-1] == {"SMALL", "BOOST"}
    rig.overrides = hold("SMALL", 0)
    assert running_by_scan(rig, 11)[1:] == [set()] * 10


def test_a_trip_of_the_required_pump_stops_the_other(tmp_path):
    trip = [(FaultKind.PUMP_TRIPPED, "SMALL", 6, 60)]
    rig = Rig(tmp_path, "hillside", plan=HILLSIDE, pumps=REQUIRES, faults=trip)
    assert rig.run(minutes=5).speeds["BOOST"]
    assert not rig.run(minutes=2).speeds["BOOST"]


def test_pumps_that_exclude_each_other_change_over_with_a_gap(tmp_path):
    rig = Rig(tmp_path, "hillside", plan={"BIG": 0.9}, pumps=EXCLUDES)
    assert running_by_scan(rig, 20)[-1] == {"BIG"}
    rig.overrides = hold("SMALL", 1)
    scans = running_by_scan(rig, 20)
    assert {"BIG", "SMALL"} not in scans
    assert set() in scans
    assert scans[-1] == {"SMALL"}


def test_a_guard_in_an_emergency_still_runs_only_one_of_them(tmp_path):
    rig = Rig(tmp_path, "hillside", plan={}, pumps=EXCLUDES, levels={"LOWER": 0.5})
    scans = running_by_scan(rig, 40)[3:]
    assert not any({"BIG", "SMALL"} <= each for each in scans)
    assert all("BIG" in each for each in scans[-20:])
