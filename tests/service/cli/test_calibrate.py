import json
from dataclasses import replace

import numpy as np
import pytest

from pumpwright.calibration.data.history import History
from pumpwright.cli.main import main
from pumpwright.site.loading import load_site
from pumpwright_adapters.epanet.model import read_model
from pumpwright_adapters.shipped import shipped_path
from pumpwright_adapters.signals import Signal
from tests.support.histories import Operator, as_measured, follow, run_plant, worn, write_history
from tests.support.sites import write_site

SITE = load_site(shipped_path("sites/hillside.toml"))
TRUTH = SITE.model.adjusted(worn(SITE, "MAIN"))


@pytest.fixture(scope="module")
def days():
    return run_plant(SITE, TRUTH, 3, Operator(SITE))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch, days):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.inp").write_text(SITE.model.text)
    site = write_site(tmp_path, "hillside", site={"model": "own.inp"})
    write_history(tmp_path / "history.csv", as_measured(days.rows(0, 576)))

    def run(words):
        with pytest.raises(SystemExit) as end:
            main(["calibrate", str(site), *words.split()])
        return end.value.code, *capsys.readouterr()

    return run


def test_writes_a_fitted_model_and_a_report_and_touches_nothing_else(run, tmp_path, days):
    status, out, _ = run("--history history.csv --out fit.inp --report fit.html")
    assert status == 0
    assert "roughness of pipe MAIN" in out
    assert "EUR a day" in out
    assert (
        follow(SITE, read_model(tmp_path / "fit.inp"), TRUTH, days.rows(576)).worst_level_m < 0.05
    )
    assert (tmp_path / "fit.html").read_text().count("data:image/png") == 5
    assert (tmp_path / "own.inp").read_text() == SITE.model.text
    assert not (tmp_path / "state").exists()


def test_adopts_lists_and_goes_back(run, tmp_path):
    first = json.loads(run("--history history.csv --adopt --json")[1])
    assert (first["adopted"], first["version"]) == (True, 1)
    assert first["after"]["level_m"] < first["before"]["level_m"] / 10
    again = json.loads(run("--history history.csv --adopt --out kept.inp --json")[1])
    assert (again["adopted"], again["version"]) == (False, None)
    assert read_model(tmp_path / "kept.inp").network.links["MAIN"].roughness < 100
    assert "in use" in run("--versions")[1]
    listed = json.loads(run("--revert 0 --out kept.inp --json")[1])
    assert (listed["in_use"], len(listed["versions"])) == (0, 1)
    assert read_model(tmp_path / "kept.inp").network == SITE.network


def test_columns_may_have_other_names_and_units(run, tmp_path, days):
    level, speed = Signal("tanks", "LOWER", "level"), Signal("pumps", "BIG", "speed")
    columns = {
        **days.columns,
        level: days.columns[level] / 0.3048,
        speed: days.columns[speed] * 100,
    }
    names = {
        str(level): "LT101 (ft)",
        str(speed): f"{speed} [%]",
        "zones.network.demand": "zones.town.demand",
        "pumps.BIG.flow": "FT7",
    }
    write_history(tmp_path / "history.csv", replace(days, columns=columns), names)
    status, out, said = run("--history history.csv --column tanks.LOWER.level=LT101 --json")
    assert status == 0
    assert "no signal of the site is named 'FT7';" in said
    assert json.loads(out)["after"]["level_m"] < 0.02
    assert json.loads(out)["after"]["demand_share"] < 0.01


def test_rows_every_minute_are_averaged(run, tmp_path, days):
    rows = np.arange(5 * 500) / 5
    columns = {
        s: np.interp(rows, np.arange(len(v)), v) if s.name == "level" else v[rows.astype(int)]
        for s, v in days.columns.items()
    }
    write_history(tmp_path / "history.csv", History(days.start, 60, columns))
    assert json.loads(run("--history history.csv --json")[1])["after"]["level_m"] < 0.03


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--history history.csv --out own.inp", "uses that file already"),
        ("--history history.csv --out link.inp", "uses that file already"),
        ("--history history.csv --report history.csv", "uses that file already"),
        ("--history history.csv --out no/fit.inp", "folder that exists"),
        ("--history history.csv --column tanks.LOWR.level=x", "tanks.LOWER.level"),
        ("--history history.csv --column tanks.LOWER.level=x", "no one column is named 'x'"),
        ("--history history.csv --column x", "each key once"),
        ("--history other.csv", "--column SIGNAL=COLUMN"),
        ("--history short.csv", "short.csv: the history has"),
        ("--history daily.csv", "at least hourly"),
        ("--history history.csv --revert 0", "on their own"),
        ("--revert 4", "no version 4"),
        ("--out fit.inp", "give --history"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(run, tmp_path, days, words, said):
    (tmp_path / "link.inp").symlink_to("own.inp")
    (tmp_path / "other.csv").write_text("time,a\n2027-01-04T00:00Z,1\n2027-01-04T00:05Z,2\n")
    write_history(tmp_path / "short.csv", days.rows(0, 30))
    write_history(tmp_path / "daily.csv", replace(days.rows(0, 30), step_s=86400))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, error = run(words)
    assert (status, out) == (2, "")
    assert said in error
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
