import asyncio

import pytest

from pumpwright_adapters.client import PlantClient
from pumpwright_adapters.signals import HEARTBEAT, PERMIT, Quality
from pumpwright_simulator.servers.serving import serve
from pumpwright_simulator.servers.wiring import make_up
from tests.support.served import DEMAND, LEVEL, RUN, SETPOINT, Values, values_of

START = {LEVEL: 3.25, DEMAND: 41.0, RUN: 0, SETPOINT: 0.8, PERMIT: 1, HEARTBEAT: 0}


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
async def test_a_plant_is_read_written_lost_and_found_again(protocol, tmp_path):
    plant = Values(START)
    wiring = make_up(protocol, START)
    async with PlantClient(*wiring, tmp_path) as link:
        assert {r.quality for r in (await link.read()).values()} == {Quality.NO_ANSWER}
        async with serve(*wiring, plant):
            assert values_of(await link.read()) == pytest.approx(START)
            assert plant.writes == []

            commands = {SETPOINT: 0.913, RUN: 1, HEARTBEAT: 7}
            assert await link.writer().write(commands) == {}
            assert [signal for signal, _ in plant.writes] == list(commands)
            plant.values[LEVEL] = None
            readings = await link.read()
            assert 0 < abs(readings[SETPOINT].value - 0.913) <= readings[SETPOINT].resolution < 1e-6
            assert (readings[LEVEL].value, readings[LEVEL].quality) == (None, Quality.BAD)

            wrong = {HEARTBEAT: 2**31, SETPOINT: float("nan"), RUN: 0.5, LEVEL: 1}
            assert (await link.writer().write(wrong)).keys() == wrong.keys()
            assert len(plant.writes) == 3
        await asyncio.sleep(0.2)
        lost = (await link.read())[DEMAND]
        assert (lost.value, lost.quality) == (None, Quality.NO_ANSWER)
        assert lost.age_s >= 0.2
        assert RUN in await link.writer().write({RUN: 0})
        async with serve(*wiring, Values(START)):
            assert values_of(await link.read()) == pytest.approx(START)


async def test_a_dead_connection_leaves_the_other_protocol_working(tmp_path):
    plc, scada = make_up("modbus", [RUN], "plc"), make_up("opcua", [LEVEL, HEARTBEAT], "scada")
    plant = Values(START)
    link = PlantClient(plc.connections | scada.connections, plc.tags | scada.tags, tmp_path)
    async with serve(*plc, plant), link:
        assert values_of(await link.read()) == {RUN: 0, LEVEL: None, HEARTBEAT: None}
        assert list(await link.writer().write({HEARTBEAT: 1, RUN: 1})) == [HEARTBEAT]
    assert plant.writes == [(RUN, 1)]


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
@pytest.mark.parametrize("junk", [b"HTTP/1.1 400 Bad Request\r\n", b"\0\1\0\0\0\3\1\4\x09", b""])
async def test_a_garbled_reply_is_no_answer_and_leaves_nothing_behind(
    protocol, junk, tmp_path, caplog
):
    async def garble(reader, writer):
        await reader.read(100)
        writer.write(junk)
        writer.close()

    connections, tags = make_up(protocol, [LEVEL], "plc")
    plc = connections["plc"].model_copy(update={"timeout_seconds": 0.3})
    server = await asyncio.start_server(garble, *plc.address)
    async with server, PlantClient({"plc": plc}, tags, tmp_path) as link:
        assert (await link.read())[LEVEL].quality is Quality.NO_ANSWER
    assert caplog.records == []
    assert len(asyncio.all_tasks()) == 1
