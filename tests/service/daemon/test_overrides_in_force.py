from datetime import timedelta

import pytest

from pumpwright.model.level_limits import LevelLimit
from pumpwright.planning.request import Hold
from pumpwright_adapters.errors import InputError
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
