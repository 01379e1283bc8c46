"""`init` and `check` show the service that plans keep, and where each value comes from."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from pumpwright.cli.main import main
from pumpwright.site.loading import load_site
from pumpwright_adapters.store.schema import SITE, Series
from pumpwright_adapters.store.store import Store, store_path
from tests.support.sites import write_site
from tests.support.village import FILLING, FLOATING, village_text

SLOTS = 3 * 288


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit):
            main([*map(str, arguments), "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def findings(report, subject):
    return [(c["verdict"], c["message"]) for c in report["checks"] if c["subject"] == subject]


def record(path, series):
    """Three days up to yesterday. Each series is a function of the five-minute slot."""
    site, start = load_site(path), datetime.now(UTC) - timedelta(days=4)
    with Store(store_path(site.settings.control.state_dir, site.name)) as store:
        for key, value in series.items():
            samples = [(start + timedelta(minutes=5 * n), value(n)) for n in range(SLOTS)]
            store.fill(Series(*key), samples)


def test_init_shows_each_value_with_its_source_and_states_none_that_would_replace_it(run, tmp_path):
    (tmp_path / "v.inp").write_text(village_text(*FLOATING))
    said = run("init", tmp_path / "v.inp", "--timezone", "UTC", "--out", tmp_path / "v.toml")
    site = load_site(tmp_path / "v.toml")
    values = {each["subject"]: each for each in said["service"]}
    for subject, words in {
        "tanks.T.reserve": f"{site.service.tanks['T'].lowest_m:.2f} m",
        "tanks.T.usual_level": f"{site.service.tanks['T'].usual_m:.2f} m",
        "tanks.T.altitude_valve": "may not stand full",
        "planning.min_pressure_m": f"{site.min_pressure_m('B'):.1f} m at B",
        "pumps.P1.max_starts_per_day": "4",
    }.items():
        assert words in values[subject]["value"]
        assert values[subject]["source"] == "kept by its own controls"
    assert site.settings.planning.min_pressure_m is site.tanks["T"].ride_through_hours is None


def test_init_writes_out_an_altitude_valve_for_a_person_to_confirm(run, tmp_path):
    (tmp_path / "v.inp").write_text(village_text(FILLING))
    said = run("init", tmp_path / "v.inp", "--timezone", "UTC", "--out", tmp_path / "v.toml")
    assert "altitude_valve = true  # CONFIRM" in (tmp_path / "v.toml").read_text()
    valve = next(each for each in said["service"] if each["subject"].endswith("altitude_valve"))
    assert valve["source"] == "kept by its own controls"


def test_check_warns_of_each_stated_value_that_gives_service_up(run, tmp_path):
    report = run("check", write_site(tmp_path, "hillside"))
    ((verdict, message),) = findings(report, "tanks.UPPER.reserve")
    assert verdict == "warning"
    assert message.startswith("none (stated in the site file); its own controls keep 2.00 m")
    assert findings(report, "planning.min_pressure_m")[0][0] == "warning"
    assert report["ok"]


def test_check_compares_with_what_the_plant_kept_under_its_plc(run, tmp_path):
    path = write_site(tmp_path, "hillside", reserve=True, nodes={"HILL": {"min_pressure_m": 20}})
    record(
        path,
        {
            ("service", SITE, "in_control"): lambda n: float(n >= 2 * 288),
            ("tank", "LOWER", "level_m"): lambda n: 3.5 + n % 100 / 60,
            ("tank", "UPPER", "level_m"): lambda n: 1.0 if n == 9 or n >= 2 * 288 else 3.2,
            ("node", "HILL", "pressure_m"): lambda _: 31.0,
            ("pump", "BIG", "run"): lambda n: float(n % 144 > 72),
        },
    )
    report = run("check", path)
    lower, upper = (findings(report, f"tanks.{name}.reserve")[1] for name in ("LOWER", "UPPER"))
    assert lower[0] == "ok" and "2 days of records it kept 3.50 m" in lower[1]
    assert upper[0] == "warning" and "kept 3.20 m" in upper[1] and "plans keep 2.00 m" in upper[1]
    assert "kept 31.0 m; plans keep 20.0 m" in findings(report, "nodes.HILL.min_pressure_m")[1][1]
    assert "most in a day was 2;" in findings(report, "pumps.BIG.max_starts_per_day")[1][1]


def test_check_does_not_upgrade_a_store_that_an_earlier_daemon_may_be_using(run, tmp_path):
    released = Path(__file__).parents[2] / "released/fixtures/state_folder_2"
    store = Path(shutil.copytree(released, tmp_path / "state"), "hillside.db")
    before = store.read_bytes()
    report = run("check", write_site(tmp_path, "hillside", control={"state_dir": "state"}))
    assert [verdict for verdict, _ in findings(report, "records")] == ["ok"]
    assert store.read_bytes() == before
