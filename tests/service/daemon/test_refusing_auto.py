"""Every road into auto mode is shut to a site that lacks a heartbeat, or real prices."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from pumpwright.commissioning.preflight import preflight
from pumpwright.daemon.ports import Ports, SystemClock
from pumpwright.daemon.reload.overrides_editor import edit_overrides
from pumpwright.daemon.reload.site_files import load
from pumpwright.daemon.supervisor import Supervisor
from pumpwright.model.config import configure, missing_for_auto
from pumpwright.model.influence import InfluenceMap
from pumpwright.site.loading import load_site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.store import Store
from tests.support.control_rig import Rig
from tests.support.programs import free_port
from tests.support.sites import write_site

AUTO = {"control": {"mode": "auto"}}
NO_HEARTBEAT = {"handover": {"heartbeat": None}}
LACKS = pytest.mark.parametrize(
    ("lack", "words"),
    [
        (NO_HEARTBEAT, "needs a heartbeat for BIG, SMALL, BOOST"),
        ({"tariff": {"example": True}}, "these prices are an example"),
    ],
)
BEAT = {"via": "plc", "table": "holding", "address": 900}
DRIVE = dict.fromkeys(("run", "setpoint", "speed", "available")) | {
    "drive": {"via": "plc", "profile": "abb-580", "device_id": 9}
}


def wired(folder, **tables):
    plc = {"plc": {"url": f"tcp://127.0.0.1:{free_port()}"}}
    tables = {"control": {"mode": "advisory"}, "connections": plc} | tables
    return write_site(folder, "hillside_modbus", **tables)


def supervisor_of(path):
    loaded = load(path)
    ports = Ports(SystemClock(), None, Store(None))
    return closing(Supervisor(loaded.config.site, loaded.tariffs, ports))


@LACKS
def test_the_site_file_may_advise_but_not_ask_for_auto(tmp_path, lack, words):
    assert load(wired(tmp_path, **lack)).config.actuators
    with pytest.raises(InputError, match=words):
        load(wired(tmp_path, **lack, **AUTO))


@LACKS
@pytest.mark.parametrize(
    "text", ['mode = "auto"\n', '[[override]]\nmode = "auto"\nfrom = 2999-01-01T00:00:00\n']
)
def test_no_override_may_ask_for_it_and_check_agrees(tmp_path, lack, words, text):
    path = wired(tmp_path, **lack)
    with pytest.raises(InputError, match=words):
        edit_overrides(load(path).config, tmp_path, lambda *_: (text, "Auto."))
    (tmp_path / "site.overrides.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        supervisor_of(path)
    findings = preflight(load_site(path), datetime.now(UTC)).findings
    assert any(each.verdict == "failed" and words in each.message for each in findings)
    assert edit_overrides(load(path).config, tmp_path, lambda *_: ("", "Ended."))[1] == "Ended."


@LACKS
def test_an_edit_of_the_site_may_not_take_it_away_under_an_override(tmp_path, lack, words):
    (tmp_path / "site.overrides.toml").write_text('mode = "auto"\n')
    with supervisor_of(wired(tmp_path)) as supervisor:
        edited = load(wired(tmp_path, **lack))
        with pytest.raises(InputError, match=words):
            supervisor.reload(edited.config, edited.tariffs, "site.toml changed")


def test_check_fails_an_auto_site_even_while_an_override_keeps_it_advisory(tmp_path):
    (tmp_path / "site.overrides.toml").write_text('mode = "advisory"\n')
    findings = preflight(load_site(wired(tmp_path, **NO_HEARTBEAT, **AUTO)), datetime.now(UTC))
    assert [f.verdict for f in findings.findings if f.subject == "handover.heartbeat"] == ["failed"]


@pytest.mark.parametrize(
    ("tables", "without"),
    [
        ({"pumps": {"BIG": DRIVE}}, "SMALL, BOOST"),
        ({"pumps": {"BIG": DRIVE, "SMALL": None, "BOOST": None}}, None),
        ({"stations": {"a": {"pumps": ["BIG", "SMALL"], "heartbeat": BEAT}}}, "BOOST"),
        ({"stations": {"a": {"pumps": ["BIG", "SMALL", "BOOST"], "heartbeat": BEAT}}}, None),
        (
            {
                "stations": {"a": {"pumps": ["BIG", "SMALL", "BOOST"], "heartbeat": BEAT}},
                "valves": {"MAIN": {"kind": "switch", "open": BEAT | {"table": "coil"}}},
            },
            "MAIN",
        ),
    ],
)
def test_each_pump_and_valve_needs_a_heartbeat_or_a_drive_of_its_own(tmp_path, tables, without):
    config = configure(load_site(wired(tmp_path, **NO_HEARTBEAT, **tables)), InfluenceMap())
    said = [problem.partition(", or nothing")[0] for _, problem in missing_for_auto(config)]
    assert said == ([f"auto mode needs a heartbeat for {without}"] if without else [])


@pytest.mark.parametrize(
    ("mode", "words"), [("auto", "stay as they are until"), ("advisory", "was not in control")]
)
def test_the_last_event_says_how_the_plant_was_left(tmp_path, mode, words):
    rig = Rig(tmp_path, mode=mode).run(3)
    rig.supervisor.close()
    assert words in rig.events("service")[-1]
