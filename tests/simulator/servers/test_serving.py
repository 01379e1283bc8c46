import asyncio
import re
import socket

import pytest

from pumpwright_adapters.client import PlantClient
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.modbus.settings import ModbusConnection, ModbusTag
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.signals import PERMIT
from pumpwright_simulator.servers.serving import _refuse_real_plant, serve
from pumpwright_simulator.servers.wiring import make_up, on_loopback
from tests.support.programs import need
from tests.support.served import DEMAND, LEVEL, RUN, SETPOINT, SPEED, Values, values_of

REAL = {
    "line": ModbusConnection(protocol="modbus", url="rtu:///dev/ttyUSB0", device_id=9),
    "plc": ModbusConnection(protocol="modbus", url="tcp://192.0.2.1:502"),
    "scada": OpcUaConnection(protocol="opcua", url="opc.tcp://localhost", trust_dir="trusted"),
}


def at(table, address, **keys):
    return ModbusTag(via="plc", table=table, address=address, **keys)


async def mbpoll(port, options, *values):
    command = [need("mbpoll"), "-1", "-0", "-o", "10", "-p", port, *options.split(), "127.0.0.1"]
    process = await asyncio.create_subprocess_exec(
        *map(str, [*command, *values]),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    text = (await process.communicate())[0].decode()
    return text if process.returncode else [float(n) for n in re.findall(r"\]:\s+(\S+)", text)]


async def test_mbpoll_reads_and_commands_the_plant():
    connections = on_loopback({"plc": REAL["plc"]})
    port = connections["plc"].address.port
    tags = {
        LEVEL: at("input", 0, type="float32", unit="cm"),
        DEMAND: at("input", 2, type="float32", byte_order="CDAB", unit="m3/h"),
        SPEED: at("input", 0, full_speed=500, device_id=2),
        PERMIT: at("discrete", 3),
        RUN: at("coil", 1),
        SETPOINT: at("holding", 0, full_speed=500),
    }
    plant = Values({LEVEL: 2.5, DEMAND: 10, SPEED: 0.8, PERMIT: 1, RUN: 0, SETPOINT: 0})
    async with serve(connections, tags, plant):
        assert await mbpoll(port, "-t 3:float -B -r 0") == [250]
        assert await mbpoll(port, "-t 3:float -r 2") == [36]
        assert await mbpoll(port, "-t 3 -r 0 -a 2") == [400]
        assert await mbpoll(port, "-t 1 -r 3") == [1]
        await mbpoll(port, "-t 4 -r 0", 450)
        await mbpoll(port, "-t 0 -r 1", 1)
        assert plant.writes == [(SETPOINT, 0.9), (RUN, 1)]
        assert await mbpoll(port, "-t 4 -r 0") == [450]
        assert "Illegal data address" in await mbpoll(port, "-t 4 -r 2")
        plant.values[SPEED] = None
        assert "failure" in await mbpoll(port, "-t 3 -r 0 -a 2")


async def test_a_failed_integer_sensor_spoils_only_its_own_tag(tmp_path):
    connections = on_loopback({"plc": REAL["line"]})
    tags = {LEVEL: at("input", 0, unit="mm"), DEMAND: at("input", 1, unit="L/s")}
    plant = Values({LEVEL: None, DEMAND: -2})
    async with serve(connections, tags, plant), PlantClient(connections, tags, tmp_path) as link:
        assert values_of(await link.read()) == {LEVEL: None, DEMAND: 0}


async def test_nodes_are_served_under_every_kind_of_id(tmp_path):
    connections = on_loopback({"scada": REAL["scada"]})
    nodes = [
        "ns=4;i=7",
        'ns=3;s="DB";x=1',
        "nsu=urn:a%3Bb;b=AQI=",
        "ns=2;g=09087e75-8e5e-499b-954f-f2a9603db28a",
    ]
    tags = {
        LEVEL._replace(id=node): OpcUaTag(via="scada", node=node, unit="%", range=(1, 9))
        for node in nodes
    }
    plant = Values({signal: n for n, signal in enumerate(tags, 2)})
    async with serve(connections, tags, plant), PlantClient(connections, tags, tmp_path) as link:
        assert values_of(await link.read()) == plant.values


@pytest.mark.parametrize("name", REAL)
def test_a_real_plants_connection_is_not_served(name):
    with pytest.raises(InputError, match=f"connections.{name}: the simulator"):
        _refuse_real_plant(name, REAL[name])


async def test_a_port_in_use_is_bad_input():
    connections, tags = make_up("modbus", [LEVEL])
    taken = socket.create_server(connections["simulator"].address)
    with taken, pytest.raises(InputError, match="cannot listen"):
        async with serve(connections, tags, Values({})):
            pass
