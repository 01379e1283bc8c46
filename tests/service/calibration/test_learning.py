import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pumpwright
from pumpwright.calibration.data.history import ThinHistoryError
from pumpwright.calibration.learning.learn import learn
from pumpwright.cli.main import main
from pumpwright.forecasting.forecast import Forecast
from pumpwright.planning.planner import make_plan
from pumpwright.planning.plant.learned import LearnedPlant
from pumpwright.site.loading import load_site, load_site_to_learn
from pumpwright.studies.simulation.simulated_site import for_direct_connection
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.shipped import shipped_path
from pumpwright_adapters.signals import Signal
from tests.support.control_rig import BAD, Rig
from tests.support.histories import Operator, as_measured, run_plant, write_history
from tests.support.learned import compare, learned_site, request_for, write_unmodelled

MODEL = shipped_path("networks/salvador.inp")
SALVADOR = pumpwright.load_site(
    Path(__file__).parents[3] / "benchmarks/sites/salvador.toml", model=MODEL
)


@pytest.fixture(scope="module")
def fortnight():
    operator = Operator(SALVADOR, band=(0.1, 0.95))
    return run_plant(SALVADOR, SALVADOR.model, 14, operator, demand_swing=0.05)


@pytest.fixture(scope="module")
def site(tmp_path_factory, fortnight):
    learned, learning = learned_site(
        tmp_path_factory.mktemp("learned"), SALVADOR, as_measured(fortnight)
    )
    assert not learning.faults
    return learned


@pytest.fixture
def bare(tmp_path):
    return load_site_to_learn(write_unmodelled(tmp_path, SALVADOR))[0]


def run(capsys, *words):
    with pytest.raises(SystemExit) as end:
        main([str(word) for word in words])
    return end.value.code, *capsys.readouterr()


@pytest.mark.parametrize("level_m", [9.0, 6.0])
def test_plans_on_the_learned_model_cost_within_2_percent_on_the_true_plant(site, level_m):
    found = compare(SALVADOR, site, {"TANK": level_m})
    assert found.feasible
    assert found.extra_cost_share < 0.02
    assert found.spare_m >= 0


@pytest.mark.usefixtures("brief_search")
def test_the_daemon_runs_the_true_plant_on_the_learned_model(site, tmp_path):
    rig = Rig(tmp_path, plan=None, scan_s=60, simulation={"mismatch": 0}, levels={"TANK": 7.0})
    wired = rig.site.settings.model_copy(update={"site": site.settings.site})
    rig.site = replace(site, settings=wired)
    rig.restart()
    rig.run(minutes=150)
    assert (rig.status.state, rig.alarms) == ("plan", {})
    assert len(rig.planner.requests) == 3
    assert all(request.site.learned for request in rig.planner.requests)
    assert rig.plant.remote
    assert rig.speeds == pytest.approx(
        {n: p.speed[0] for n, p in rig.supervisor.plan.pumps.items()}, abs=0.002
    )
    assert rig.plant.levels_m["TANK"] == pytest.approx(
        np.mean(rig.supervisor.plan.tanks["TANK"].level_m[:2]), abs=0.3
    )


@pytest.mark.usefixtures("brief_search")
def test_daemon_runs_a_site_that_has_only_a_learned_model(site, tmp_path):
    rig = Rig(tmp_path, plan=None, scan_s=120, ports={"baseline": True})
    rig.site = for_direct_connection(site, 120)
    rig.tariffs = load_tariffs(rig.site)
    rig.restart()
    rig.run(minutes=150)
    assert (rig.status.state, rig.events("alarm")) == ("plan", [])
    rig.lies["tanks.TANK.level"] = BAD
    assert rig.run(minutes=10).beating()
    assert list(rig.plant.monitor.violations) == []


def test_it_finds_the_tanks_size_and_survives_the_trip_to_a_worker(site):
    assert site.network.tanks["TANK"].area_m2 == pytest.approx(1257, rel=0.05)
    assert pickle.loads(pickle.dumps(site)).learned.file == site.learned.file


def test_it_gives_no_answer_outside_what_it_has_seen(site):
    request, level_m = request_for(site), np.array([8.0])
    plant = LearnedPlant(request, site.learned)
    along = plant.run(np.tile([1.0, 1, 1, 0], (24, 1)))
    assert not along.unbalanced_s.any()
    assert plant.probe(along, 0, level_m[None], np.array([[1.0, 1, 0.97, 0]])).power_kw[0, 3] == 0
    for unseen in ([0.0, 1, 1, 1], [1.0, 1, 0.8, 0]):
        assert not plant.probe(along, 0, level_m[None], np.array([unseen])).known[0]
        assert plant.run(np.tile(unseen, (24, 1))).unbalanced_s.sum() == 86400
    huge = {"network": Forecast(request.edges[0], *[(4000.0,) * 24] * 3)}
    assert (
        LearnedPlant(replace(request, demand=huge), site.learned)
        .run(np.ones((24, 4)))
        .unbalanced_s.all()
    )


@pytest.mark.usefixtures("brief_search")
def test_a_narrow_history_gives_plans_that_stay_as_narrow(tmp_path):
    history = as_measured(run_plant(SALVADOR, SALVADOR.model, 8, demand_swing=0.05))
    learned, learning = learned_site(tmp_path, SALVADOR, history)
    plan, seen = make_plan(request_for(learned)), learning.model.coverage
    assert plan.feasible
    assert min(plan.tanks["TANK"].level_m) > seen.tanks["TANK"].low - 0.01 > 9
    assert {speed for pump in plan.pumps.values() for speed in pump.speed} == {0, 1}
    assert all(plan.pumps["P2"].speed)


def test_the_time_of_day_stands_in_for_a_missing_demand_meter(tmp_path):
    days = run_plant(SALVADOR, SALVADOR.model, 8, Operator(SALVADOR, band=(0.1, 0.95)))
    learned, learning = learned_site(
        tmp_path, SALVADOR, as_measured(days, without=("demand", "flow"))
    )
    assert not learning.faults
    assert compare(SALVADOR, learned, {"TANK": 7.0}).spare_m >= 0


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda days: days.rows(0, 4 * 288), "4.0 days .* needs 6"),
        (lambda days: as_measured(days, without=("pumps.P2.power",)), "none of pumps.P2.power"),
        (
            lambda days: replace(
                days, columns={**days.columns, Signal("pumps", "P4", "speed"): np.zeros(len(days))}
            ),
            "pump P4 has not run",
        ),
    ],
)
def test_a_thin_history_is_refused(bare, fortnight, spoil, said):
    with pytest.raises(ThinHistoryError, match=said):
        learn(bare, spoil(fortnight))


@pytest.mark.usefixtures("brief_search")
def test_learn_and_then_plan_with_no_hydraulic_model(bare, tmp_path, capsys, fortnight):
    history = write_history(tmp_path / "history.csv", as_measured(fortnight.rows(0, 8 * 288)))
    status, _, said = run(capsys, "plan", bare.path)
    assert (status, "pumpwright learn" in said) == (2, True)
    status, out, _ = run(
        capsys, "learn", bare.path, "--history", history, "--report", tmp_path / "r.html"
    )
    assert (status, "Written to" in out) == (0, True)
    assert (tmp_path / "r.html").read_text().count("data:image/png") == 2
    status, out, _ = run(capsys, "plan", bare.path, "--json")
    assert (status, json.loads(out)["feasible"]) == (0, True)
    status, _, said = run(capsys, "calibrate", bare.path, "--history", history)
    assert (status, "needs a hydraulic model" in said) == (2, True)


def test_a_model_that_cannot_follow_a_day_is_not_written(bare, tmp_path, capsys):
    days = run_plant(SALVADOR, SALVADOR.model, 7, demand_swing=0.25)
    history = write_history(tmp_path / "history.csv", as_measured(days, without=("demand",)))
    status, out, _ = run(capsys, "learn", bare.path, "--history", history, "--json")
    assert status == 1
    assert "Tank TANK is out by" in json.loads(out)["faults"][0]
    assert not (tmp_path / "plant.json").exists()


def test_learn_does_not_replace_a_file_that_is_not_its_own(bare, tmp_path, capsys):
    (tmp_path / "plant.json").write_text("mine")
    status, _, said = run(capsys, "learn", bare.path, "--history", tmp_path / "history.csv")
    assert (status, "move it away" in said) == (2, True)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("unmodelled.toml", "[pumps.P4]", "[pumps.P5]", "learned for the pumps P1, P2, P3, P4"),
        ("unmodelled.toml", "max_level_m = 15.5", "", "give min_level_m and max_level_m"),
        ("unmodelled.toml", "min_level_m = 3.0", "min_level_m = 15.0", "history has levels of"),
        ("unmodelled.toml", "[planning]", "[planning]\nmin_pressure_m = 20", "needs a hydraulic"),
        ("unmodelled.toml", "[site]", '[site]\nmodel = "x.inp"', "give either"),
        ("plant.json", '"format":1', '"format":2', "newer Pumpwright"),
        ("plant.json", '"hidden":[[', '"hidden":[[1,', "damaged"),
        ("plant.json", '"fills":"TANK"', '"fills":"X"', "damaged"),
    ],
)
def test_faults_in_either_file_are_explained(site, tmp_path, file, old, new, said):
    for name in ("unmodelled.toml", "plant.json"):
        text = (site.path.parent / name).read_text()
        (tmp_path / name).write_text(text.replace(old, new) if name == file else text)
    with pytest.raises(InputError, match=said):
        load_site(tmp_path / "unmodelled.toml")
