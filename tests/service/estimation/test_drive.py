import pytest

from pumpwright.estimation.drive import Drive, faster, follow_drive
from pumpwright.model.actuators import Actuator
from pumpwright_simulator.faults import FaultKind
from tests.support.control_rig import HILLSIDE, Rig

PUMP = Actuator("P", "pump", low=0.8, high=1.0)


def learned(speed_of, setpoints=(0.82, 1.0, 0.85, 0.97)):
    drive = Drive()
    for scan in range(30 * len(setpoints)):
        setpoint = setpoints[scan // 30]
        drive = follow_drive(PUMP, drive, speed_of(setpoint), setpoint, 10, 10.0 * scan)
    return drive


@pytest.mark.parametrize(
    ("speed_of", "speeds", "setpoint"),
    [
        (lambda setpoint: 1 - 1.4 * (1 - setpoint), (0.8, 1.0), 0.893),
        (lambda setpoint: 1 - 0.6 * (1 - setpoint), (0.88, 1.0), 0.8),
        (lambda setpoint: 0.95 * setpoint, (0.8, 0.95), 0.895),
        (lambda setpoint: 0.985 * setpoint, (0.8, 1.0), 0.85),
        (lambda setpoint: 0.5, (0.8, 1.0), 0.85),
    ],
    ids=["slow at the bottom", "fast at the bottom", "slow throughout", "slip", "a wrong tag"],
)
def test_the_speeds_that_a_drive_gives_and_its_setpoint_for_85_percent(speed_of, speeds, setpoint):
    drive = learned(speed_of)
    assert drive.speed_range(PUMP) == pytest.approx(speeds, abs=0.011)
    assert drive.setpoint_for(PUMP, 0.85) == pytest.approx(setpoint, abs=0.011)


def test_a_pump_that_lifts_nothing_is_tried_faster_until_no_speed_is_left():
    drive, tried = Drive(), []
    while drive:
        tried.append(drive.setpoint_for(PUMP, 0.8))
        drive = faster(PUMP, drive, tried[-1], 0.0)
    assert tried == pytest.approx([0.8, 0.9, 1.0])


def test_a_drive_that_gives_too_little_is_sped_up_with_no_new_start(tmp_path):
    faults = [(FaultKind.DRIVE_SCALED, "BOOST", 0, 999)]
    plan = HILLSIDE | {"BOOST": 0.8}
    rig = Rig(tmp_path, "hillside", plan=plan, faults=faults, levels={"UPPER": 3.5}, scan_s=30)
    assert rig.run(minutes=5).status.pumps["BOOST"].flow_lps > 10
    assert rig.run(minutes=20).status.pumps["BOOST"].speed > 0.79
    assert (rig.starts("BOOST") <= 1, rig.announced) == (True, [])


def test_plans_are_told_the_least_speed_that_lifts(tmp_path):
    faults = [(FaultKind.PUMP_DEADHEADED, "BOOST", 0, 4)]
    rig = Rig(tmp_path, "hillside", plan=HILLSIDE | {"BOOST": 0.82}, faults=faults, scan_s=30)
    past = rig.run(minutes=62).planner.requests[-1].running.pumps["BOOST"]
    assert past.speed_range == pytest.approx((0.92, 1.0))
    assert rig.speeds["BOOST"] == pytest.approx(0.92)


def test_a_pump_against_a_shut_valve_is_stopped_within_minutes_and_retried_faster(tmp_path):
    faults = [(FaultKind.PUMP_DEADHEADED, "BOOST", 0, 999)]
    rig = Rig(tmp_path, "hillside", plan=HILLSIDE | {"BOOST": 0.8}, faults=faults, scan_s=10)
    rig.run(minutes=7, until=lambda: "does not deliver" in rig.alarms.get("pump.BOOST", ""))
    assert rig.run().speeds["BOOST"] == 0
    assert rig.run(minutes=17, until=lambda: rig.speeds["BOOST"]).speeds["BOOST"] == 1


def test_a_drive_that_ramps_for_minutes_is_no_fault(tmp_path):
    faults = [(FaultKind.DRIVE_SLOW, "SMALL", 0, 999)]
    rig = Rig(tmp_path, "hillside", plan=HILLSIDE, faults=faults).run(minutes=8)
    rig.overrides = '[[override]]\npump = "SMALL"\nspeed = 0\n'
    assert rig.run(minutes=8).announced == []


@pytest.mark.parametrize("error", [-0.04, 0.04])
def test_a_corrected_setpoint_never_leaves_the_pumps_range(error):
    pump, drive = Actuator("P", "pump", low=0.9532, high=0.9996), Drive((error, error))
    assert {drive.setpoint_for(pump, speed) for speed in (0.5, 1.5)} == {0.9532, 0.9996}
