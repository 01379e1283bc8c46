import json
import re
import shutil

import pytest

from pumpwright.cli.main import main
from pumpwright.site.loading import load_site
from pumpwright_adapters.shipped import shipped_path

INIT = ("init", "--timezone", "Europe/Lisbon")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main(list(map(str, arguments)))
        return end.value.code, capsys.readouterr()

    return run


def model(folder, name="hillside", **replacements):
    text = shipped_path(f"networks/{name}.inp").read_text()
    for old, new in replacements.items():
        text = re.sub(rf"\b{old}\b", lambda _, new=new: new, text)
    (path := folder / f"{name}.inp").write_text(text, encoding="cp1252")
    return path


@pytest.mark.parametrize("name", ["hillside", "coelho_basic", "coelho_two_loop", "salvador"])
@pytest.mark.usefixtures("brief_search")
def test_the_file_plans_at_once(run, tmp_path, name):
    assert run(*INIT, model(tmp_path, name))[0] == 0
    status, output = run("plan", f"{name}.toml", "--json")
    assert (status, json.loads(output.out)["shortfalls"]) == (0, [])
    is_example = load_site(tmp_path / f"{name}.toml").settings.tariff.example
    assert ("prices are an example" in output.out) == is_example


def test_it_warns_of_what_the_model_lacks(run, tmp_path):
    _, output = run(*INIT, model(tmp_path, "coelho_basic"), "--json", "--timezone", "Asia/Tokyo")
    warnings = "\n".join(json.loads(output.out)["warnings"])
    for lack in ("no efficiency curve for PU1", "no tariff for PU1", "no demand pattern"):
        assert lack in warnings
    assert "time zone" not in warnings
    assert load_site(tmp_path / "coelho_basic.toml").timezone.key == "Asia/Tokyo"


def test_every_commented_line_works_and_any_name_survives(run, tmp_path):
    run(*INIT, model(tmp_path, BIG="Bomba.1é", LOWER="T\\1#'"))
    path = tmp_path / "hillside.toml"
    path.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", path.read_text()))
    signals = set(map(str, load_site(path).tags))
    assert {"pumps.Bomba.1é.setpoint", "tanks.T\\1#'.level", "handover.permit"} <= signals


def test_the_file_can_be_moved_with_its_model(run, tmp_path):
    for folder in ("a/models", "a/sites"):
        (tmp_path / folder).mkdir(parents=True)
    run(*INIT, model(tmp_path / "a/models"), "--out", "a/sites/mine.toml")
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert load_site(tmp_path / "b/sites/mine.toml").name == "hillside"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "it exists, and is kept"),
        (("--out", "nowhere/site.toml"), "cannot be written"),
        (("--timezone", "Europe/Lisboa"), "did you mean Europe/Lisbon"),
    ],
)
def test_bad_input_loses_nothing(run, tmp_path, options, message):
    (tmp_path / "hillside.toml").write_text("mine")
    status, output = run(*INIT, model(tmp_path), *options)
    assert (status, (tmp_path / "hillside.toml").read_text()) == (2, "mine")
    assert message in output.err


def test_a_booster_with_no_tank_beyond_it_is_not_scheduled(run, tmp_path):
    path = model(tmp_path)
    closed_zone = "[JUNCTIONS]\nHIGH 100 1\n[PUMPS]\nJOCKEY HILL HIGH HEAD BOOST\n[END]"
    path.write_text(path.read_text().replace("[END]", closed_zone))
    _, output = run(*INIT, path)
    assert "Left to their own controls: JOCKEY" in output.err
    assert list(load_site(tmp_path / "hillside.toml").scheduled) == ["BIG", "SMALL", "BOOST"]
    path = tmp_path / "hillside.toml"
    path.write_text(path.read_text().replace("[planning]\n", "[planning]\nstep_minutes = 120\n"))
    assert run("plan", "hillside.toml")[0] == 0


def test_a_small_tank_gets_a_finer_step(run, tmp_path):
    path = model(tmp_path)
    path.write_text(path.read_text().replace("0 4.5 14 0", "0 4.5 5.5 0"))
    _, output = run(*INIT, path)
    assert "UPPER fills and drains too fast" in output.err
    assert load_site(tmp_path / "hillside.toml").settings.planning.step_minutes < 60


@pytest.mark.parametrize("options", [(), ("--timezone", "")])
def test_the_time_zone_is_required(run, tmp_path, options):
    status, output = run("init", model(tmp_path), *options)
    assert (status, (tmp_path / "hillside.toml").exists()) == (2, False)
    assert re.search("time ?zone", output.err)


def test_a_pump_with_no_price_is_named_and_the_others_keep_theirs(run, tmp_path):
    path = model(tmp_path)
    prices = "[ENERGY]\nPump BIG Price 0.1\nPump BOOST Price 0.3\n[END]"
    path.write_text(path.read_text().replace("[END]", prices))
    assert "SMALL no price. As a guess, it pays what BIG pays" in run(*INIT, path)[1].err
    assert load_site(tmp_path / "hillside.toml").settings.tariff.source == "model"
