"""The example tariff plans, and never shows a saving."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from pumpwright.accounting.advice import AdviceTotals
from pumpwright.cli.main import main
from pumpwright.daemon.recording.saved_state import SAVED_STATE
from pumpwright.studies.monthly.figures import month_of
from pumpwright.studies.monthly.report import headline
from pumpwright_adapters.store.schema import SITE, Point
from pumpwright_adapters.store.store import Store
from tests.support.control_rig import START, Rig
from tests.support.sites import make_site, write_site

EXAMPLE = {"tariff": {"example": True}}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*command, options=()):
        with pytest.raises(SystemExit) as end:
            main([*command, str(write_site(tmp_path, "coelho_basic", **EXAMPLE)), *options])
        return end.value.code, capsys.readouterr()

    return run


def test_a_plan_says_so_and_names_no_saving(run):
    status, output = run("plan", options=["--json"])
    plan = json.loads(output.out)
    assert (status, plan["costly_limits"]) == (0, [])
    assert "prices are an example" in plan["warnings"][0]


@pytest.mark.parametrize("command", [["backtest"], ["study", "payback"]])
def test_a_study_of_savings_is_refused(run, command):
    status, output = run(*command)
    assert (status, output.out) == (2, "")
    assert "prices are an example" in " ".join(output.err.split())


def test_the_demo_controls_its_plant_and_compares_no_cost(run):
    status, output = run("demo", options=["--hours", "1", "--protocol", "modbus"])
    assert status == 0
    assert "Done, with" in output.out and "prices are an example" in output.out
    assert [
        word for word in ("Saved", "Lost", "like for like", "Metered") if word in output.out
    ] == []


@pytest.mark.parametrize("mode", ["advisory", "auto"])
def test_the_daemon_neither_works_out_a_saving_nor_shows_an_earlier_one(tmp_path, mode):
    rig = Rig(tmp_path, mode=mode, scan_s=300, ports={"baseline": True}, **EXAMPLE).run(2)
    log = rig.supervisor.event_log
    SAVED_STATE.save(log, replace(SAVED_STATE.load(log), advice=AdviceTotals(3, 90, 90, 9, {}, 1)))
    log.flush(0.0)
    rig.restart()
    status = rig.run(minutes=65).status
    assert (status.example_prices, status.savings.saving, status.advice.saving) == (
        True,
        None,
        None,
    )
    assert SAVED_STATE.load(log).advice.open_day is None
    recorded = {f for p in rig.store.points("service", START, rig.plant.now) for f in p.fields}
    assert "cost" in recorded and not recorded & {"saving", "advised_saving", "baseline_cost"}


def test_the_report_leaves_out_a_saving_that_was_recorded_with_them(tmp_path):
    fields = ("in_control", "energy_kwh", "cost", "baseline_cost", "saving", "advised_saving")
    site, first = make_site(tmp_path, **EXAMPLE), START.date().replace(day=1)
    with Store(None) as store:
        for n in (1, 2):
            time = START + timedelta(hours=n)
            store.append([Point("service", SITE, time, dict.fromkeys(fields, n))])
        month = month_of(site, store, first, ())
    assert (month.cost, month.saving, month.advised_saving, month.baseline_cost) == (1, *[None] * 3)
    assert "prices are an example" in headline(site, month)
