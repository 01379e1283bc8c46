"""`decide()` alone, as tables of scans on Hillside. Nothing is simulated, and no time passes."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from pumpwright.control.active_overrides import overrides_at
from pumpwright.control.decide import Decision, decide
from pumpwright.control.inputs import ControlInputs, PlanStatus
from pumpwright.estimation.actuator_state import ActuatorFault, ActuatorState, after_sent_write
from pumpwright.estimation.level_estimate import LevelEstimate
from pumpwright.estimation.online_model import Prediction
from pumpwright.estimation.snapshot import take_snapshot
from pumpwright.estimation.state_estimator import PlantState
from pumpwright.estimation.tank_filter import TankFilter
from pumpwright.model.config import runnable_config
from pumpwright.planning.plan import Plan, PumpPlan
from pumpwright.site.overrides import parse_overrides
from pumpwright.studies.simulation.simulated_site import for_direct_connection
from pumpwright_adapters.signals import PERMIT, Reading
from pumpwright_adapters.units import HOUR
from tests.support.control_rig import Rig
from tests.support.sites import make_site

START = datetime(2027, 1, 4, 12, tzinfo=UTC)
PLANNED = {"BIG": 0.9, "SMALL": 0.0, "BOOST": 0.85}
PLAN = Plan(
    edges=(START - HOUR / 2, START + 24 * HOUR),
    pumps={name: PumpPlan((speed,), (), (), ()) for name, speed in PLANNED.items()},
    valves={},
    tanks={},
    demand_lps={},
    step_cost=(),
    cost=0,
    energy_kwh=0,
)
STATUS = {
    "plan": PlanStatus(PLAN),
    "rechecked": PlanStatus(PLAN, rechecked=True),
    "imminent": PlanStatus(PLAN, imminent=True),
    "none": PlanStatus(),
}
HOLD_BOOST_OFF = '[[override]]\npump = "BOOST"\nspeed = 0\n'


def play(folder, table, overrides="", start_interval_s=0, **tables):
    """Runs rows of `planner, UPPER's level, anything else | source, BIG, SMALL, BOOST`.

    A row with no speeds checks only the source.
    Rows are a minute apart. The pumps start stopped, and follow each command that is in force.
    """
    tables["control"] = {"start_interval_seconds": start_interval_s}
    config = runnable_config(for_direct_connection(make_site(folder, "hillside", **tables), 60))
    file, decision = parse_overrides(config.site, overrides), Decision()
    pumps = dict.fromkeys(PLANNED, ActuatorState(0.0, 0.0, known=True))
    for row, line in enumerate(table.strip().splitlines()):
        (planner, upper_m, *events), (source, *speeds) = (part.split() for part in line.split("|"))
        time, now_s = START + timedelta(minutes=row), 60.0 * row
        readings = dict.fromkeys(config.ranges, Reading(1.0)) | {
            PERMIT: Reading(float("no-permit" not in events))
        }
        levels = {
            name: LevelEstimate(TankFilter(m))
            for name, m in (("LOWER", 4.0), ("UPPER", float(upper_m)))
        }
        states = pumps | (
            {"BOOST": replace(pumps["BOOST"], fault=ActuatorFault.NOT_DELIVERING)}
            if "boost-fails" in events
            else {}
        )
        inflow_lps = {"UPPER": 32 * pumps["BOOST"].value - 14}
        prediction = Prediction(inflow_lps, pressure_short_m=5.0 * ("low-pressure" in events))
        plant = PlantState(
            now_s, 60.0, levels, states, prediction=prediction, inflow_lps=inflow_lps
        )
        snapshot = take_snapshot(config, readings, time, now_s)
        decision = decide(
            ControlInputs(config, snapshot, plant, overrides_at(config, file, time)),
            STATUS[planner],
            decision,
        )
        commanded = [decision.commands[name].value for name in PLANNED]
        assert decision.source == source, line
        assert not speeds or commanded == [*map(float, speeds)], line
        for name, (value, _) in decision.commands_in_force.items():
            pumps[name] = after_sent_write(config.actuators[name], pumps[name], value, now_s)


def test_control_is_taken_through_a_scan_of_holding_and_falls_back_step_by_step(tmp_path):
    table = """
        plan       2.5            | holding      0    0  0
        plan       2.5            | plan         0.9  0  0.85
        imminent   2.5            | holding      0.9  0  0.85
        rechecked  2.5            | last_plan    0.9  0  0.85
        none       2.5            | level_rules  1    0  1
        none       4.0            | level_rules  1    0  0
        plan       2.5 no-permit  | plc          0.9  0  0.85
        plan       2.5            | holding      1    0  0
        plan       2.5            | plan         0.9  0  0.85
    """
    play(tmp_path, table)


def test_pumps_start_one_at_a_time_and_a_stop_does_not_wait(tmp_path):
    table = """
        plan  2.5   | holding  0    0  0
        plan  2.5   | plan     0.9  0  0
        plan  2.5   | plan     0.9  0  0
        plan  2.5   | plan     0.9  0  0.85
        plan  4.29  | plan     0.9  0  0
    """
    play(tmp_path, table, start_interval_s=120)


def test_starts_that_did_not_get_through_take_their_turns_again(tmp_path):
    rig = Rig(tmp_path, plan={"P1": 1.0}, scan_s=60).run(minutes=20)
    hold = '[[override]]\npump = "{}"\nspeed = 0.97\n'
    rig.overrides = hold.format("P3") + hold.format("P4")
    rig.refused = {"pumps.P3.setpoint", "pumps.P4.setpoint"}
    rig.run(until=lambda: ("pumps.P3.setpoint", 0.97) in rig.writes, minutes=5).run()
    rig.refused = set()
    times_s = [time_s for time_s, _ in rig.run(minutes=5).plant.commanded_starts]
    assert len(set(times_s)) == len(times_s) == 2


def test_the_pump_that_a_guard_needs_starts_first(tmp_path):
    table = """
        plan  2.5   | holding  0    0  0
        plan  1.02  | plan     0    0  1
        plan  1.02  | plan     0.9  0  1
    """
    play(tmp_path, table, start_interval_s=20)


def test_a_hand_back_for_low_pressure_lasts_until_there_is_a_plan(tmp_path):
    table = """
        none  2.5 low-pressure  | plc      0  0  0
        none  2.5               | plc      0  0  0
        plan  2.5               | holding  0  0  0
    """
    play(tmp_path, table)


def test_the_level_guard_overrules_the_plan_until_the_level_is_clear(tmp_path):
    table = """
        plan  2.5               | holding  0    0  0
        plan  4.2               | plan     0.9  0  0.85
        plan  4.29              | plan     0.9  0  0
        plan  4.2               | plan     0.9  0  0
        plan  4.0               | plan     0.9  0  0.85
        plan  1.02              | plan     0.9  0  1
        plan  1.02 boost-fails  | plan     0.9  0  0
    """
    play(tmp_path, table)


def test_a_pump_that_is_held_off_is_not_started_by_the_guard(tmp_path):
    table = """
        plan  2.5  | holding  0    0  0
        plan  0.9  | plan     0.9  0  0
    """
    play(tmp_path, table, HOLD_BOOST_OFF)


def test_a_pump_rests_unless_its_tank_is_far_below_its_limit(tmp_path):
    table = """
        plan  2.5   | holding  0    0  0
        plan  2.5   | plan     0.9  0  0.85
        plan  4.29  | plan     0.9  0  0
        plan  2.5   | plan     0.9  0  0
        plan  1.02  | plan     0.9  0  0
        plan  0.7   | plan     0.9  0  1
    """
    play(tmp_path, table, pumps={"BOOST": {"min_rest_minutes": 30}})


SCANS = {
    "plan": "plan 2.5",
    "last_plan": "rechecked 2.5",
    "level_rules": "none 2.5",
    "holding": "imminent 2.5",
    "plc": "plan 2.5 no-permit",
}


@pytest.mark.parametrize("first", SCANS)
@pytest.mark.parametrize("second", SCANS)
def test_any_source_follows_any_other_but_control_returns_through_holding(tmp_path, first, second):
    after = "holding" if first == "plc" != second else second
    table = f"""
        plan 2.5         | holding
        {SCANS[first]}   | {first}
        {SCANS[second]}  | {after}
    """
    play(tmp_path, table)
