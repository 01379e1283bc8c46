from datetime import timedelta

import pytest

from pumpwright.model.level_limits import LevelLimit
from pumpwright.planning.request import Hold
from pumpwright_adapters.errors import InputError
from pumpwright_simulator.faults import FaultKind
from tests.support.control_rig import START, STEADY, Rig

HOLD = '[[override]]\npump = "P2"\nreason = "bearing test"\nspeed = 0.97\n'


def test_edit_acts_without_the_planner_and_is_audited(tmp_path):
    rig = Rig(tmp_path).run(3)
    rig.planner.trouble["plan"] = None
    rig.overrides = HOLD
    assert rig.run(2).speeds["P2"] == 0.97
    assert rig.planner.requests[-1].holds == (Hold("P2", 0.97),)
    assert rig.events("override") == ["Override begins: P2 held at 97% (bearing test)."]
    assert rig.events("write")[-1] == "Wrote pumps.P2.setpoint = 0.97 (override: bearing test)."


def test_override_begins_and_ends_on_site_time_and_the_planner_knows_ahead(tmp_path):
    text = HOLD + "from = 2027-01-04T09:02:00\nuntil = 2027-01-04T09:04:00\n"
    rig = Rig(tmp_path, overrides=text, scan_s=60)
    assert [rig.run().speeds["P2"] for _ in range(6)][1:] == [1, 0.97, 0.97, 1, 1]
    begins, ends = (START + timedelta(minutes=minutes) for minutes in (2, 4))
    assert rig.planner.requests[0].holds == (Hold("P2", 0.97, begins, ends),)


def test_out_of_service_wins_over_a_later_hold(tmp_path):
    rig = Rig(tmp_path, overrides='[[override]]\npump = "P2"\nout_of_service = true\n' + HOLD)
    assert rig.run(3).speeds["P2"] == 0
    assert rig.planner.requests[-1].holds[-1] == Hold("P2", 0.0)


def test_tank_limits_reach_the_guard_and_the_planner(tmp_path):
    rig = Rig(tmp_path, plan=STEADY | {"P4": 0}).run(3)
    rig.overrides = (
        '[[override]]\ntank = "TANK"\nmin_level_m = 10\n'
        '[[override]]\ntank = "TANK"\nreach_level_m = 14\nby = 2027-01-04T18:00:00Z\n'
    )
    assert rig.run(2).speeds["P4"] == 1
    by = START + timedelta(hours=6)
    limits = LevelLimit("TANK", 10), LevelLimit("TANK", 14, None, by, by)
    assert rig.planner.requests[-1].level_limits == limits


def test_mode_is_changed_for_a_time_and_kept_across_a_restart(tmp_path):
    rig = Rig(tmp_path).run(3)
    rig.overrides = '[[override]]\nmode = "advisory"\nuntil = 2027-01-04T12:03:00Z\n'
    writers = rig.run(2).writers
    rig.overrides = "mode = "
    rig.restart()
    assert rig.run(minutes=2).writers == writers
    assert rig.run(2).beating()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HOLD.replace("0.97", "88"), "line 4: override.speed: P2 cannot run at 88"),
        (HOLD.replace("0.97", "0,96"), "line 4"),
        (HOLD[:22], "line 2"),
        (HOLD[: HOLD.index("speed")], "line 1: override: it does not say what to do"),
        (HOLD[: HOLD.index(".97")], "line 4: the file breaks off"),
    ],
)
def test_bad_edit_names_its_line_and_the_last_good_file_outlives_a_restart(tmp_path, text, words):
    rig = Rig(tmp_path, overrides=HOLD).run(3)
    rig.overrides = text
    assert words in rig.run(2).alarms["overrides"]
    rig.restart()
    assert words in rig.run(3).alarms["overrides"]
    assert (rig.speeds["P2"], rig.status.state) == (0.97, "plan")
    rig.overrides = ""
    assert (rig.run(2).speeds["P2"], rig.alarms) == (1, {})


def test_file_that_is_empty_for_a_moment_changes_nothing(tmp_path):
    rig = Rig(tmp_path, overrides=HOLD, scan_s=1).run(3)
    rig.overrides = ""
    rig.run(3).overrides = HOLD
    assert len(rig.run(9).events("override")) == 1


def test_bad_file_at_the_first_start_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="line 4"):
        Rig(tmp_path, overrides=HOLD.replace("0.97", "88"))


def test_deleting_the_file_ends_a_hold_but_keeps_a_pump_out_of_service(tmp_path):
    rig = Rig(tmp_path, overrides=HOLD + '[[override]]\npump = "P3"\nout_of_service = true\n')
    rig.run(3).overrides = None
    for _ in range(2):
        assert "is gone" in rig.run(3).alarms["overrides"]
        assert (rig.speeds["P2"], rig.speeds["P3"]) == (1, 0)
        rig.restart()
    rig.overrides = ""
    assert (rig.run(4).speeds["P3"], rig.alarms) == (1, {})


def test_deleting_the_file_keeps_advisory_mode(tmp_path):
    rig = Rig(tmp_path, overrides='mode = "advisory"\n')
    rig.run(3).overrides = None
    assert "is gone" in rig.run(6).alarms["overrides"]
    assert rig.writers == 0


def test_deleting_a_file_that_held_nothing_lasting_raises_no_alarm(tmp_path):
    rig = Rig(tmp_path, overrides=HOLD)
    rig.run(3).overrides = None
    assert (rig.run(3).speeds["P2"], rig.alarms) == (1, {})


def test_file_that_an_editor_saved_as_txt_is_alarmed(tmp_path):
    (tmp_path / "site.overrides.toml.txt").write_text(HOLD)
    assert "site.overrides.toml.txt is not read" in Rig(tmp_path).run(2).alarms["overrides"]


def test_instrument_that_is_out_of_service_is_neither_used_nor_alarmed(tmp_path):
    text = '[[override]]\ninstrument = "tanks.TANK.level"\nout_of_service = true\n'
    rig = Rig(tmp_path, overrides=text, tags=["tanks.TANK.second_level"], scan_s=60)
    rig.lies["tanks.TANK.level"] = 2.5
    assert (rig.run(minutes=30).alarms, rig.status.state) == ({}, "plan")
    true_m = rig.plant.levels_m["TANK"]
    assert rig.status.tanks["TANK"].level_m == pytest.approx(true_m, abs=0.1)


def test_every_tank_is_filled_for_a_storm(tmp_path):
    rig = Rig(tmp_path, "hillside", plan={}, scan_s=300).run(2)
    rig.overrides = "[[override]]\nfill_tanks = true\n"
    full_m = {"LOWER": 4.8, "UPPER": 3.64}
    rig.run(minutes=600, until=lambda: all(rig.plant.levels_m[t] > m for t, m in full_m.items()))
    limits = rig.planner.requests[-1].level_limits
    assert {each.tank: each.min_level_m for each in limits} == pytest.approx(full_m)


@pytest.mark.usefixtures("brief_search")
def test_tank_that_is_out_for_cleaning_is_planned_around_and_read_afresh(tmp_path):
    until = START + timedelta(minutes=120)
    text = (
        '[[override]]\ntank = "UPPER"\nout_of_service = true\n'
        f"from = {(START + timedelta(minutes=10)).isoformat()}\nuntil = {until.isoformat()}\n"
    )
    faults = [(FaultKind.TANK_OUT, "UPPER", 10, 120)]
    rig = Rig(
        tmp_path, "hillside", plan=None, overrides=text, faults=faults, scan_s=300, long_steps=True
    )
    rig.run(minutes=110)
    assert (rig.status.state, rig.speeds["BOOST"] > 0, rig.alarms) == ("plan", True, {})
    assert (rig.run(minutes=40).status.state, rig.alarms) == ("plan", {})
    assert [each for each in rig.plant.monitor.violations if each.limit == "pressure"] == []
