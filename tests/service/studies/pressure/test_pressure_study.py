import re

import pytest
import tomlkit

from pumpwright.cli.main import main
from pumpwright.studies.parallel import Workers
from pumpwright.studies.pressure.findings import document
from pumpwright.studies.pressure.loading import load_study
from pumpwright.studies.pressure.report import report
from pumpwright.studies.pressure.study import run_study
from pumpwright_adapters.epanet.model import read_model
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.shipped import shipped_path
from tests.support.dask_cluster import dask_cluster
from tests.support.manual import PRESSURE, copy_config, remembering, run_as_shown, shown

BRANCHED, HILLSIDE = (
    str(shipped_path(f"networks/{n}.inp")) for n in ("silva_branched", "hillside")
)
QUICK = {"population": 8, "generations": 4}


def factor(kind, ids, low_m, high_m, **more):
    return {"kind": kind, "ids": ids, "low_m": low_m, "high_m": high_m, **more}


SOURCE = factor("source_head", "1", 820, 870)


def write_study(folder, **tables):
    usual = {"model": BRANCHED, "pressure": {"min_m": 10}, "leakage": {"estimate": "mean_pressure"}}
    (folder / "study.toml").write_text(tomlkit.dumps(usual | tables))
    return folder / "study.toml"


def studied(folder, **tables):
    return run_study(*load_study(write_study(folder, **tables)), Workers())


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["study", "pressure", *map(str, arguments)])
    return ended.value.code, *capsys.readouterr()


def test_the_example_writes_its_model_and_report(tmp_path, capfd):
    page, model = tmp_path / "study.html", tmp_path / "changed.inp"
    copy_config(tmp_path)
    arguments = [*shown(PRESSURE), "--report", page, "--out", model]
    package = "pumpwright.studies.pressure"
    with remembering(f"{package}.report.report"):
        found = run_as_shown(capfd, tmp_path, arguments, f"{package}.study.run_study")
    before, after, experiment = found["before"], found["after"], found["experiment"]
    assert (found["feasible"], before["feasible"]) == (True, False)
    assert before["loss_percent"] == pytest.approx(
        7.27 * before["mean_pressure_m"] ** 0.5, abs=1e-3
    )
    assert after["loss_percent"] < 25.5 < experiment["refined"]["loss_percent"] < 30
    assert all(9.99 <= each["after"][0] <= 50 for each in found["pressure_m"].values())
    assert experiment["fit"]["r2"] > 0.98
    assert experiment["refined"]["values_m"][0] in (0.25, 0.3)
    assert len(read_model(model).network.pumps) == 3
    assert re.findall(r'(?:src|href)="(.{14})', page.read_text()) == ["data:image/png"] * 5


def test_the_optimum_of_one_factor_is_where_the_worst_node_meets_the_band(tmp_path):
    study = studied(tmp_path, factor=[SOURCE])
    short_m = 10 - study.before.lowest_m.min()
    assert study.edits.source_heads_m["1"] == pytest.approx(840 + short_m, abs=0.02)
    assert "The experiment" in report(study)


def test_the_search_finds_the_one_best_place_for_a_valve(tmp_path):
    study = studied(
        tmp_path, pressure={"min_m": 10, "ignore": [6, 10]}, search={"valves": 1, **QUICK}
    )
    (valve,) = study.edits.devices
    assert valve.pipe == "1"
    assert study.after.lowest_m[study.case.bound].min() == pytest.approx(10, abs=0.05)


def test_no_device_is_added_that_does_no_good(tmp_path):
    study = studied(tmp_path, pressure={"min_m": 5}, search={"boosters": 2, **QUICK})
    assert document(study)["changes"] == []
    assert "Nothing that was tried" in report(study)


def test_a_band_that_cannot_be_met_is_said_so_with_status_1(tmp_path, capsys):
    path = write_study(tmp_path, pressure={"min_m": 10, "max_m": 30}, factor=[SOURCE])
    status, out, _ = run(capsys, path, "--jobs", 1)
    said = " ".join(out.split())
    assert status == 1
    assert "above the band; the worst is 8, by 41." in said
    assert "below the band" not in said  # supply comes first


def test_an_existing_valve_is_lowered_to_the_band(tmp_path):
    factors = [factor("valve_setting", "PRV", 12, 45, name="<b>$valve$</b>")]
    study = studied(tmp_path, model=HILLSIDE, pressure={"min_m": 20}, factor=factors)
    assert study.edits.valve_settings_m["PRV"] == pytest.approx(20, abs=0.05)
    assert study.after.feasible
    assert "<b>" not in report(study)  # and the model has no coordinates to draw


def test_a_stated_share_of_losses_falls_with_the_root_of_pressure(tmp_path):
    tables = {"pressure": {"min_m": 2}, "leakage": {"loss_share": 0.2}, "factor": [SOURCE]}
    study = studied(tmp_path, **tables)
    before, after = study.before, study.after
    assert before.loss_percent == pytest.approx(20, abs=0.05)
    fall = (after.mean_pressure_m / before.mean_pressure_m) ** 0.5
    assert after.leak_m3 == pytest.approx(before.leak_m3 * fall, rel=0.03)
    assert fall < 0.96
    assert study.changed.network.has_leaks


def test_a_design_may_not_save_water_by_draining_a_tank(tmp_path):
    weaker = [factor("booster_head", "BOOST", 30, 54)]
    study = studied(tmp_path, model=HILLSIDE, factor=weaker)
    weakest = min(study.experiment.runs, key=lambda each: each.levels[0]).outcome
    assert weakest.loss_percent < study.after.loss_percent
    assert weakest.drained_m.max() > 1
    assert study.after.feasible


def test_a_dask_cluster_gives_the_same_answer(tmp_path, capsys):
    path = write_study(tmp_path, factor=[SOURCE], search={"valves": 1, "boosters": 2, **QUICK})
    here = run(capsys, path, "--json", "--jobs", 1)
    with dask_cluster(tmp_path) as cluster:
        there = run(capsys, path, "--json", "--dask", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 5
    assert there[:2] == here[:2]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "nothing to study"),
        (
            {"factor": [factor("diameter", "77", 0.2, 0.4)]},
            r"line \d+: .*no pipe 77; did you mean 7",
        ),
        ({"factor": [factor("diameter", "7", 200, 400)]}, "300 mm is 0.3"),
        ({"factor": [factor("source_head", "2", 800, 900)]}, "no reservoir 2"),
        ({"factor": [factor("valve_setting", "7", 40, 20)]}, "high_m must be above"),
        ({"factor": [factor("diameter", "7", 0.2, 0.4, choices_m=[0.5])]}, "must lie between"),
        ({"factor": [SOURCE, SOURCE]}, "named twice"),
        ({"factor": [SOURCE], "leakage": {}}, "no emitters"),
        ({"factor": [SOURCE], "pressure": {"min_m": 10, "max_m": 5}}, "max_m must be above"),
        ({"factor": [SOURCE], "pressure": {"min_m": 10, "ignore": ["X"]}}, "no junction X"),
        ({"search": {}}, "how many valves"),
        ({"search": {"valve": 1}}, "did you mean valves"),
        ({"model": HILLSIDE, "search": {"valves": 1, "pipes": ["TOP"]}}, "TOP .* flows both ways"),
    ],
)
def test_a_faulty_study_file_is_refused_with_the_cause(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        load_study(write_study(tmp_path, **tables))


def test_a_model_or_a_site_file_is_not_taken_for_a_study(capsys):
    for path in (BRANCHED, shipped_path("sites/hillside.toml")):
        status, _, said = run(capsys, path)
        assert status == 2
        assert "config/studies/silva.toml" in said


def test_the_users_model_is_never_overwritten(tmp_path, capsys):
    model, text = tmp_path / "mine.inp", shipped_path("networks/silva_branched.inp").read_text()
    model.write_text(text)
    status, _, said = run(
        capsys, write_study(tmp_path, model="mine.inp", factor=[SOURCE]), "--out", model
    )
    assert (status, model.read_text()) == (2, text)
    assert "choose another name" in said
