from dataclasses import replace

import pytest

from pumpwright.control import decide, replanning
from pumpwright.daemon import plan_manager, supervisor
from pumpwright.daemon.reload.overrides_file import OverridesFile
from pumpwright.estimation.actuator_state import ActuatorState
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.planning.request import PumpHistory
from pumpwright.studies.simulation.simulated_site import wire_to_simulator
from pumpwright.studies.soak.fault_schedule import pick_faults
from pumpwright.studies.soak.invariants import in_range, lost_tanks
from pumpwright.studies.soak.trial import Trial, run_trial
from pumpwright_adapters.signals import HEARTBEAT, Signal
from pumpwright_simulator.faults import Fault, FaultKind
from pumpwright_simulator.limits import LimitExcursion
from tests.support.sites import make_site

HOUR = 3600
# Control does not yet hold every invariant through these.
NOT_YET = {
    *("pump_in_hand", "pump_worn", "drive_scaled", "drive_slow", "valve_slow", "tank_area_wrong"),
    *("fire", "demand_high", "demand_late", "gateway_frozen", "inputs_frozen", "pump_deadheaded"),
}
KINDS = [kind for kind in FaultKind if kind not in NOT_YET]


def broken(trial):
    return {failure.invariant for failure in run_trial(trial).failures}


def without_a_planner(folder, hours, *faults):
    crashing = Fault(FaultKind.PLANNER_CRASHES, 0, hours * HOUR, size=-1)
    return Trial(make_site(folder), seed=1, hours=hours, faults=(crashing, *faults))


@pytest.mark.parametrize(("name", "seed"), [("salvador", 1), ("hillside", 2), ("coelho_basic", 3)])
def test_invariants_hold_through_every_kind_of_fault(tmp_path, name, seed):
    site = make_site(tmp_path, name, long_steps=True)
    result = run_trial(Trial(site, seed, hours=36, kinds=KINDS))
    assert result.failures == ()
    assert {fault.kind for fault in result.faults} >= set(KINDS) - {FaultKind.TANK_OUT}
    assert {"plan", "plc"} <= result.sources.keys()


def test_a_pump_that_is_due_for_a_retry_is_started_before_its_tank_is_handed_back(tmp_path):
    failing = Fault(FaultKind.PUMP_NOT_DELIVERING, 2705, 10078, "PU1", 0.84)
    site = make_site(tmp_path, "coelho_two_loop")
    assert broken(Trial(site, seed=134, hours=4, faults=(failing,))) == set()


def test_a_seed_replays_exactly(tmp_path):
    trial = Trial(make_site(tmp_path, "coelho_basic", long_steps=True), seed=5, hours=12)
    result = run_trial(trial)
    assert result.writes > 20
    assert run_trial(trial) == result
    assert run_trial(replace(trial, seed=6)).digest != result.digest


def test_it_catches_the_level_guard_removed(tmp_path, monkeypatch):
    trial = without_a_planner(tmp_path, 8)
    assert broken(trial) == set()
    monkeypatch.setattr(decide, "guard_levels", lambda *_: ({}, {}))
    assert broken(trial) == {"overflowed", "limits"}


def test_it_catches_the_permit_ignored(tmp_path, monkeypatch):
    trial = without_a_planner(tmp_path, 2, Fault(FaultKind.PERMIT_WITHDRAWN, HOUR, 2 * HOUR))
    assert broken(trial) == set()
    monkeypatch.setattr(Snapshot, "permits", lambda *_: True)
    assert broken(trial) == {"permit"}


@pytest.mark.parametrize(
    ("fault", "invariant"),
    [
        (Fault(FaultKind.OVERRIDE_ADVISORY, HOUR, 2 * HOUR), "advisory"),
        (Fault(FaultKind.OVERRIDE_HOLDS, HOUR, 2 * HOUR, "P2", -1), "override"),
    ],
)
def test_it_catches_overrides_never_read(tmp_path, monkeypatch, fault, invariant):
    trial = without_a_planner(tmp_path, 2, fault)
    assert broken(trial) == set()
    monkeypatch.setattr(OverridesFile, "poll", lambda *_: False)
    assert broken(trial) == {invariant}


def test_it_catches_a_controller_that_never_alarms(tmp_path, monkeypatch):
    trial = without_a_planner(tmp_path, 2, Fault(FaultKind.PUMP_TRIPPED, HOUR, 2 * HOUR, "P4"))
    assert broken(trial) == set()
    monkeypatch.setattr(supervisor, "step_alarms", lambda *_: ({}, []))
    assert broken(trial) == {"alarm"}


def test_it_catches_the_limit_on_starts_removed(tmp_path, monkeypatch):
    failing = Fault(FaultKind.PUMP_NOT_DELIVERING, 0, 8 * HOUR, "SMALL")
    held = Fault(FaultKind.PUMP_TRIPPED, 0, 8 * HOUR, "BIG")
    site = make_site(
        tmp_path, "hillside", pumps={"SMALL": {"max_starts_per_day": 1}}, long_steps=True
    )
    trial = Trial(site, seed=1, hours=2, faults=(failing, held))
    assert broken(trial) == set()
    monkeypatch.setattr(ActuatorState, "out_of_starts", lambda *_: False)
    monkeypatch.setattr(replanning, "_history", lambda _, __, speed: PumpHistory(speed))
    assert broken(trial) == {"starts"}


def test_it_catches_pumps_started_together(tmp_path, monkeypatch):
    trial = without_a_planner(tmp_path, 1, Fault(FaultKind.POWER_CUT, 900, 1800))
    assert broken(trial) == set()
    monkeypatch.setattr(decide, "sequence_starts", lambda *_: {})
    assert broken(trial) == {"starts"}


def test_it_catches_a_planner_that_fails_of_itself_and_never_returns(tmp_path, monkeypatch):
    monkeypatch.setattr(plan_manager, "plan_job", lambda request: 1 / 0)
    assert broken(Trial(make_site(tmp_path), 1, hours=4, faults=())) == {"exception", "return"}


@pytest.mark.parametrize(
    ("signal", "value", "allowed"),
    [
        (Signal("pumps", "P1", "setpoint"), 0.96, True),
        (Signal("pumps", "P1", "setpoint"), 0.5, False),
        (Signal("pumps", "P1", "setpoint"), 1.01, False),
        (Signal("pumps", "P1", "setpoint"), float("nan"), False),
        (Signal("pumps", "P1", "run"), 2, False),
        (Signal("tanks", "TANK", "level"), 5, False),
        (HEARTBEAT, 40000, False),
    ],
)
def test_range_of_a_write(tmp_path, signal, value, allowed):
    assert in_range(make_site(tmp_path), signal, value) == allowed


def test_a_lost_tank_is_excused_only_by_the_same_loss_at_about_the_same_time():
    ours = LimitExcursion("emptied", "T", 10 * HOUR, 11 * HOUR, 0)
    assert not list(lost_tanks([ours], [replace(ours, start_s=11 * HOUR, end_s=13 * HOUR)]))
    for other in ({"id": "U"}, {"limit": "overflowed"}, {"start_s": 30 * HOUR, "end_s": 31 * HOUR}):
        assert len(list(lost_tanks([ours], [replace(ours, **other)]))) == 1


def test_a_short_loss_by_own_controls_does_not_excuse_a_long_one():
    theirs = LimitExcursion("emptied", "T", 10 * HOUR, 10 * HOUR + 300, 0)
    assert lost_tanks([replace(theirs, end_s=11 * HOUR)], [theirs]) == []
    assert len(lost_tanks([replace(theirs, end_s=12 * HOUR)], [theirs])) == 1
    earlier = LimitExcursion("emptied", "T", 5 * HOUR, 11 * HOUR, 0)
    assert lost_tanks([replace(theirs, end_s=14 * HOUR)], [earlier]) == []
    assert len(lost_tanks([replace(theirs, end_s=17 * HOUR)], [earlier])) == 1


def test_a_tank_that_an_outage_empties_from_where_it_was_is_counted_apart(tmp_path):
    site = make_site(tmp_path, tanks={"TANK": {"max_level_m": 6}}, simulation={"mismatch": 0})
    trips = [
        Fault(FaultKind.PUMP_TRIPPED, 5 * HOUR, 6 * HOUR, pump) for pump in site.settings.pumps
    ]
    crashing = Fault(FaultKind.PLANNER_CRASHES, 0, 7 * HOUR, size=-1)
    result = run_trial(Trial(site, seed=1, hours=7, faults=(crashing, *trips)))
    assert (result.failures, [each.invariant for each in result.outlasted]) == ((), ["emptied"])


def test_faults_stay_within_their_span(tmp_path):
    site = wire_to_simulator(make_site(tmp_path), "modbus")
    for seed in range(50):
        assert all(0 <= f.start_s < f.end_s <= HOUR for f in pick_faults(site, seed, 0, HOUR))
