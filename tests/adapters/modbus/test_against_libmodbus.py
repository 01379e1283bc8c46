from contextlib import ExitStack

import pytest

from pumpwright_adapters.client import PlantClient
from pumpwright_adapters.modbus.settings import ModbusConnection, ModbusTag
from pumpwright_adapters.signals import ALARM, HEARTBEAT, PERMIT, Quality, Signal
from tests.support.peers import float_words, libmodbus_slave, serial_pair
from tests.support.programs import free_port, need, started
from tests.support.served import DEMAND, LEVEL, RUN, SETPOINT, values_of

TIMEOUT_S = 0.6
FAR = Signal("tanks", "FAR", "level")


def at(table, address, **keys):
    return ModbusTag(via="plc", table=table, address=address, **keys)


def levels(*addresses):
    return {Signal("tanks", str(n), "level"): at("input", n, unit="m") for n in addresses}


@pytest.fixture
def wired(request, tmp_path):
    """The slave, and a maker of links to it."""
    kind, port, keys = getattr(request, "param", "tcp"), free_port(), {}
    url = f"{kind}://127.0.0.1:{port}"
    with ExitStack() as stack:
        if kind == "tcp":
            slave = stack.enter_context(libmodbus_slave(tmp_path, "tcp", port))
        else:
            master, device = stack.enter_context(serial_pair(tmp_path))
            slave = stack.enter_context(libmodbus_slave(tmp_path, "rtu", device))
        if kind == "rtu":
            url, keys = f"rtu://{master}", {"parity": "none"}
        if kind == "rtu+tcp":
            listen = f"tcp-listen:{port},bind=127.0.0.1,reuseaddr,fork,max-children=1"
            stack.enter_context(started(need("socat"), "-t0", listen, f"open:{master}", port=port))

        def link(tags, timeout_s=10):
            plc = ModbusConnection(protocol="modbus", url=url, timeout_seconds=timeout_s, **keys)
            return PlantClient({"plc": plc}, tags, tmp_path)

        yield slave, link


every_transport = pytest.mark.parametrize("wired", ["tcp", "rtu", "rtu+tcp"], indirect=True)


@every_transport
async def test_each_table_is_read_and_written_in_the_tags_units(wired):
    slave, link = wired
    slave.put("input", 0, 0x0000, 0x4120)  # 10.0, low word first
    slave.put("input", 2, 0xFF9C)  # -100
    slave.put("holding", 0, 0b1010_0001, 0, 0, 0)
    slave.put("discrete", 9, 1)
    tags = {
        LEVEL: at("input", 0, type="float32", byte_order="CDAB", unit="ft"),
        DEMAND: at("input", 2, type="int16", scale=0.1, offset=46, unit="m3/h"),
        PERMIT: at("discrete", 9, invert=True),
        RUN: at("holding", 0, bit=2),
        SETPOINT: at("holding", 1, type="float32", full_speed=50),
        HEARTBEAT: at("holding", 3),
        ALARM: at("coil", 4),
    }
    async with link(tags) as plant:
        assert await plant.writer().write({SETPOINT: 0.9, RUN: 1, HEARTBEAT: 65535, ALARM: 2}) == {}
        read = values_of(await plant.read())
    assert [slave("holding", n) for n in range(4)] == [0b1010_0101, *float_words(45), 65535]
    assert slave("coil", 4) == 1
    expected = [3.048, 10, 0, 1, 0.9, 65535, 1]
    assert read == pytest.approx(dict(zip(tags, expected, strict=True)))


@every_transport
@pytest.mark.parametrize("lateness", [1.5, 3.5])
async def test_a_late_reply_is_never_taken_for_another_requests(wired, lateness):
    slave, link = wired
    tags = {LEVEL: at("holding", 100, unit="m"), FAR: at("holding", 200, unit="m")}
    slave.put("holding", 100, 1)
    slave.put("holding", 200, 2)
    async with link(tags, TIMEOUT_S) as plant:
        await plant.read()
        # The replies after it are merely slow, so that they come one at a time.
        slave("late", int(lateness * TIMEOUT_S * 1000), 60)
        scans = [values_of(await plant.read())]
        while scans[-3:] != [{LEVEL: 1, FAR: 2}] * 3:
            scans.append(values_of(await plant.read()))
            assert scans[-1][LEVEL] in (1, None), scans
            assert scans[-1][FAR] in (2, None), scans
            assert len(scans) < 30
    assert scans[0] == {LEVEL: None, FAR: None}


async def test_a_write_that_times_out_is_sent_once_and_spares_the_rest(wired):
    slave, link = wired
    tags = {HEARTBEAT: at("holding", 0), ALARM: at("holding", 1)}
    async with link(tags, TIMEOUT_S) as plant:
        with slave.stalled():
            failures = await plant.writer().write({ALARM: 1, HEARTBEAT: 1})
    assert ["no sound answer" in why for why in failures.values()] == [True, True]
    assert slave("count", 6) == 1


async def test_a_value_that_does_not_fit_is_refused_not_wrapped(wired):
    slave, link = wired
    async with link({SETPOINT: at("holding", 0, full_speed=50000)}) as plant:
        for speed in (1.4, -0.1):
            assert "does not fit" in (await plant.writer().write({SETPOINT: speed}))[SETPOINT]
    assert slave("count", 6) == 0


async def test_neighbours_are_read_in_blocks_of_the_protocols_size(wired):
    slave, link = wired
    tags = levels(*range(0, 300, 2))
    for tag in tags.values():
        slave.put("input", tag.address, tag.address)
    async with link(tags) as plant:
        assert values_of(await plant.read()) == {s: tag.address for s, tag in tags.items()}
    assert slave("count", 4) == 3


async def test_a_refused_address_spoils_only_its_own_tag_and_a_refused_gap_none(wired):
    slave, link = wired
    slave("hole", 59994)
    async with link(levels(59990, 59991, 59998, 59999, 60000)) as plant:
        bad = {s.id: r.detail for s, r in (await plant.read()).items() if r.value is None}
        before = slave("count", 4)
        await plant.read()
    assert bad == {"60000": "refused with Modbus exception 2 (illegal address)"}
    assert slave("count", 4) - before == 4  # it has learned where to cut


async def test_a_short_reply_is_no_answer(wired):
    slave, link = wired
    slave("short")
    async with link(levels(0, 1)) as plant:
        assert {r.quality for r in (await plant.read()).values()} == {Quality.NO_ANSWER}
        assert {r.quality for r in (await plant.read()).values()} == {Quality.GOOD}


async def test_a_device_without_function_6_is_written_with_16(wired):
    slave, link = wired
    slave("refuse", 6)
    async with link({HEARTBEAT: at("holding", 0)}) as plant:
        assert await plant.writer().write({HEARTBEAT: 5}) == {}
    assert slave("holding", 0) == 5


@pytest.mark.parametrize("wired", ["rtu"], indirect=True)
async def test_a_dead_device_leaves_the_others_on_its_line_working(wired):
    slave, link = wired
    slave.put("input", 0, 4)
    tags = {FAR: at("input", 0, unit="m", device_id=2), LEVEL: at("input", 0, unit="m")}
    async with link(tags, TIMEOUT_S) as plant:
        for _ in range(2):
            readings = await plant.read()
            assert values_of(readings) == {LEVEL: 4, FAR: None}
    assert "device 2 gave no sound answer" in readings[FAR].detail
    assert readings[LEVEL].age_s >= TIMEOUT_S  # it was read before the wait


async def test_a_port_that_cannot_be_opened_says_why(tmp_path):
    for url, why in (
        (f"rtu://{tmp_path}/unplugged", "No such file or directory"),
        (f"tcp://127.0.0.1:{free_port()}", "Connection refused"),
    ):
        plc = ModbusConnection(protocol="modbus", url=url)
        async with PlantClient({"plc": plc}, {LEVEL: at("input", 0, unit="m")}, tmp_path) as plant:
            assert (await plant.read())[LEVEL].detail == f"{url}: cannot connect: {why}"


@pytest.mark.parametrize("exception", [5, 6])
async def test_a_busy_device_is_asked_later_and_its_block_is_not_split(wired, exception):
    slave, link = wired
    async with link(levels(*range(40))) as plant:
        slave("busy", exception)
        assert all("busy" in reading.detail for reading in (await plant.read()).values())
        slave("busy", 0)
        assert set(values_of(await plant.read()).values()) == {0}
    assert slave("count", 4) == 2
