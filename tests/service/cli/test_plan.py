import json

import pytest

from tests.support.programs import in_process, pumpwright
from tests.support.sites import write_site


def test_json_is_one_document_in_the_public_format(tmp_path):
    valves = {
        "RING": {"kind": "switch"},
        "PRV": {"kind": "prv", "min_setting_m": 25, "max_setting_m": 40},
    }
    done = pumpwright(
        "plan",
        write_site(tmp_path, "hillside", valves=valves),
        "--json",
        "--at",
        "2027-07-05T06:00",
    )
    plan = json.loads(done.stdout)
    assert done.returncode == 0
    assert (plan["start"], plan["step_minutes"]) == ("2027-07-05T05:00:00+00:00", 60)
    assert (plan["feasible"], plan["shortfalls"]) == (True, [])
    assert plan["pumps"]["BIG"]["price"][:2] == pytest.approx([0.08, 0.17])
    assert (len(plan["pumps"]["BIG"]["speed"]), len(plan["tanks"]["UPPER"]["level_m"])) == (24, 25)
    assert {type(value) for value in plan["valves"]["RING"]["open"]} == {bool}
    assert (
        25
        <= min(plan["valves"]["PRV"]["setting_m"])
        <= max(plan["valves"]["PRV"]["setting_m"])
        <= 40
    )
    assert min(plan["cost"], plan["energy_kwh"], plan["solve_seconds"]) > 0


@pytest.mark.usefixtures("brief_search")
def test_the_schedule_is_readable_and_names_stay_text(tmp_path, capfd):
    site = write_site(tmp_path, site={"name": "[red]$\\frac$"})
    status, output, _ = in_process(capfd, "plan", site, "--plot", tmp_path / "plan.png")
    assert status == 0
    for words in ("[red]$\\frac$", "17:00", "off", "Every limit is met", "Filling TANK"):
        assert words in output
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("reserve", [True, False])
def test_a_plan_with_no_time_to_price_its_reserve_says_so(tmp_path, capfd, reserve):
    site = write_site(tmp_path, "hillside", reserve=reserve)
    _, output, _ = in_process(capfd, "plan", site, "--time-limit", 1e-9)
    assert ("Time ran out before" in output) == reserve


@pytest.mark.usefixtures("brief_search")
def test_no_sound_plan_is_status_1_with_the_shortfall(tmp_path, capfd):
    site = write_site(tmp_path, planning={"min_pressure_m": 90}, long_steps=True)
    status, output, _ = in_process(capfd, "plan", site)
    assert status == 1
    assert "Node CITY is" in output


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--at", "tomorrow"), "write a time such as"),
        (("--at", "2027-10-31T01:30"), "comes twice or never"),
        (("--time-limit", "0"), "above 0"),
        (("--plot", "nowhere/plan.png"), "a folder that exists"),
        (("--method", "magic"), "cascade"),
    ],
)
def test_bad_options_are_status_2_with_a_remedy(tmp_path, capfd, options, words):
    status, output, errors = in_process(capfd, "plan", write_site(tmp_path, "hillside"), *options)
    assert (status, output) == (2, "")
    assert words in errors
    assert "Traceback" not in errors
