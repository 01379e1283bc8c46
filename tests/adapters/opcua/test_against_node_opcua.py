import asyncio
import logging
import shutil

import pytest

from pumpwright_adapters.client import PlantClient
from pumpwright_adapters.opcua.identity import CERTIFICATE_FILE, KEY_FILE, lasting_identity
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.signals import HEARTBEAT, PERMIT, Quality, Signal
from tests.support.peers import node_opcua
from tests.support.programs import free_port, wait_until
from tests.support.served import DEMAND, LEVEL, RUN, SETPOINT, values_of

PASSWORD = "wäter tower 7"


def node(name, namespace="urn:plant", **keys):
    return OpcUaTag(via="scada", node=f"nsu={namespace};s={name}", **keys)


TAGS = {
    LEVEL: node("Level", unit="ft"),
    DEMAND: node("Demand", unit="m3/h"),
    RUN: node("Run"),
    SETPOINT: node("Setpoint", full_speed=16384),
    HEARTBEAT: node("Heartbeat"),
    PERMIT: node("Permit"),
}


class Scada:
    def __init__(self, folder, port, server):
        self.folder, self.port, self.server = folder, port, server

    def link(self, tags=TAGS, state_dir=None, **changes):
        keys = {
            "protocol": "opcua",
            "url": f"opc.tcp://127.0.0.1:{self.port}",
            "timeout_seconds": 20,
            "server_certificate": self.folder / "pinned.pem",
            "username": "pumpwright",
            "password_file": self.folder / "password",
        }
        connection = OpcUaConnection(**keys | changes)
        return PlantClient({"scada": connection}, tags, state_dir or self.folder / "state")

    async def level(self, **changes):
        async with self.link(**changes) as link:
            return (await link.read())[LEVEL]


@pytest.fixture(scope="module")
def scada(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("scada"), free_port()
    (folder / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    lasting_identity(folder / "state", may_create=True)
    with node_opcua(port, folder, PASSWORD) as server:
        shutil.copy(server("certificate"), folder / "pinned.pem")
        server("trust", folder / "state" / CERTIFICATE_FILE)
        yield Scada(folder, port, server)


async def until_good(link):
    for _ in range(20):
        if (level := (await link.read())[LEVEL]).quality is Quality.GOOD:
            return level.value
    pytest.fail(level.detail)


async def test_encrypted_writes_are_typed_and_bare_and_no_secret_is_logged(scada, caplog):
    caplog.set_level(logging.DEBUG)
    async with scada.link() as link:
        read = values_of(await link.read())
        assert (read[LEVEL], read[DEMAND], read[PERMIT]) == pytest.approx((3.048, 100, 1))
        assert await link.writer().write({SETPOINT: 0.75, RUN: 1, HEARTBEAT: 40000}) == {}
        assert "does not fit its int16" in (await link.writer().write({SETPOINT: 2}))[SETPOINT]
    held = [scada.server("get", name) for name in ("Setpoint", "Run", "Heartbeat")]
    assert held == [12288, True, 40000]
    assert "tower" not in caplog.text


@pytest.mark.parametrize(
    "status", ["BadSensorFailure", "UncertainLastUsableValue", "GoodLocalOverride"]
)
async def test_a_value_with_a_poor_status_is_not_used(scada, status):
    scada.server("set", "Level", 7, status)
    level = await scada.level()
    scada.server("set", "Level", 10, "Good")
    assert (level.value, level.quality, level.detail) == (None, Quality.BAD, status)


@pytest.mark.parametrize(
    ("bits", "words"),
    [("LimitLow", "low limit"), ("LimitHigh", "high limit"), ("LimitConstant", "constant")],
)
async def test_a_measurement_at_its_limit_is_not_used(scada, bits, words):
    scada.server("set", "Level", 7, "Good", f"InfoTypeDataValue | {bits}")
    level = await scada.level()
    scada.server("set", "Level", 10, "Good")
    assert (level.value, words in level.detail) == (None, True)


async def test_a_server_that_is_not_running_gives_no_value(scada):
    async with scada.link() as link:
        await until_good(link)
        scada.server("state", "Test")
        readings = await link.read()
        scada.server("state", "Running")
        assert set(values_of(readings).values()) == {None}
        assert "Test, not Running" in readings[LEVEL].detail
        await until_good(link)


async def test_bits_and_elements_are_written_alone_and_a_byte_heartbeat_wraps(scada):
    other = Signal("pumps", "Q", "run")
    tags = {
        RUN: node("Word", bit=0),
        other: node("Word", bit=15),
        PERMIT: node("Word", bit=2),
        SETPOINT: node("Speeds", index=1, full_speed=100),
        HEARTBEAT: node("Beat"),
    }
    async with scada.link(tags) as link:
        first = {RUN: 0, other: 0, PERMIT: 1, SETPOINT: 0.2, HEARTBEAT: 0}
        assert values_of(await link.read()) == pytest.approx(first)
        assert await link.writer().write({RUN: 1, other: 1, SETPOINT: 0.9, HEARTBEAT: 258}) == {}
    assert (scada.server("get", "Word"), scada.server("get", "Beat")) == (5 - 2**15, 2)
    assert list(scada.server("get", "Speeds").values()) == [10, 90, 30]


async def test_a_slow_node_costs_only_its_own_tag_and_comes_back(scada):
    far = Signal("tanks", "FAR", "level")
    async with scada.link(TAGS | {far: node("Slow", unit="m")}, timeout_seconds=2) as link:
        await until_good(link)
        scada.server("slow", 15000)
        await asyncio.sleep(1.1)  # until then the server may answer from its cache
        for count in range(3):
            assert {s for s, each in (await link.read()).items() if each.value is None} == {far}
            assert await link.writer().write({HEARTBEAT: count}) == {}
        scada.server("slow", 0)
        for _ in range(450):
            if (level_m := (await link.read())[far].value) is not None:
                break
            await asyncio.sleep(0.2)
        assert level_m == 5


async def test_a_wrong_node_spoils_only_its_own_tag(scada):
    wrong = {
        "BadNodeIdUnknown": node("Levle", unit="m"),
        "no namespace urn:plan, only": node("Level", "urn:plan", unit="m"),
        "not one number but '7'": node("Name", unit="m"),
    }
    tags = {Signal("tanks", why, "level"): tag for why, tag in wrong.items()}
    async with scada.link(TAGS | tags) as link:
        bad = {s.id: r.detail for s, r in (await link.read()).items() if r.value is None}
    assert bad.keys() == wrong.keys()
    assert all(why in detail for why, detail in bad.items())


async def test_other_policies_identities_and_a_trust_folder_work(scada, tmp_path, monkeypatch):
    shutil.copy(scada.folder / "pinned.pem", tmp_path / "scada.crt")
    monkeypatch.setenv("SCADA_PASSWORD", PASSWORD)
    state = scada.folder / "state"
    for keys in (
        {"security": "sign", "password_file": None, "password_env": "SCADA_PASSWORD"},
        {"policy": "Aes256Sha256RsaPss", "server_certificate": None, "trust_dir": tmp_path},
        {
            "username": None,
            "password_file": None,
            "user_certificate": state / CERTIFICATE_FILE,
            "user_private_key": state / KEY_FILE,
        },
    ):
        level = await scada.level(**keys)
        assert level.value == pytest.approx(3.048), level.detail


async def test_a_server_that_is_not_the_trusted_one_gets_no_session(scada):
    other = scada.folder / "state" / CERTIFICATE_FILE
    _, before = scada.server("sessions")
    assert "not the pinned one" in (await scada.level(server_certificate=other)).detail
    assert "no Aes128Sha256RsaOaep" in (await scada.level(policy="Aes128Sha256RsaOaep")).detail
    assert scada.server("sessions")[1] == before


async def test_a_client_that_the_server_does_not_trust_is_told_so(scada, tmp_path):
    assert "trust Pumpwright's" in (await scada.level(state_dir=tmp_path)).detail


async def test_a_wrong_password_is_not_tried_at_every_scan(scada, tmp_path):
    (tmp_path / "password").write_text("wrong")
    _, before = scada.server("sessions")
    async with scada.link(password_file=tmp_path / "password") as link:
        for _ in range(3):
            assert "check the user" in (await link.read())[LEVEL].detail
    assert scada.server("sessions")[1] == before + 1


async def test_a_stall_costs_no_session_and_closing_frees_it(scada):
    live, before = scada.server("sessions")
    async with scada.link(timeout_seconds=2.5) as link:
        await until_good(link)
        with scada.server.stalled():
            assert (await link.read())[LEVEL].quality is Quality.NO_ANSWER
        scada.server("set", "Level", 20, "Good")
        assert await until_good(link) == pytest.approx(6.096)
        scada.server("set", "Level", 10, "Good")
    wait_until(lambda: scada.server("sessions") == [live, before + 1], "the session to close", 10)


async def test_a_restart_with_new_namespace_indexes_is_followed(scada):
    async with scada.link() as link:
        await until_good(link)
        scada.server("restart", 2)
        assert (await link.read())[LEVEL].value == pytest.approx(3.048)
        assert await link.writer().write({HEARTBEAT: 9}) == {}
    assert scada.server("get", "Heartbeat") == 9
