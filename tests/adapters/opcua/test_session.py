import asyncio

from asyncua import Server, ua

from pumpwright_adapters.client import PlantClient
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from tests.support.programs import free_port
from tests.support.served import LEVEL


async def test_a_living_session_follows_new_indexes_and_a_dead_one_is_replaced(tmp_path):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    server = Server()
    await server.init()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    for name, level_m in (("urn:plant", 2.0), ("urn:other", 3.0)):
        index = await server.register_namespace(name)
        await server.nodes.objects.add_variable(ua.NodeId("Level", index), "Level", level_m)
    scada = OpcUaConnection(protocol="opcua", url=url, timeout_seconds=1)
    tags = {LEVEL: OpcUaTag(via="scada", node="nsu=urn:plant;s=Level", unit="m")}
    async with server, PlantClient({"scada": scada}, tags, tmp_path) as link:

        async def level_within(scans):
            for _ in range(scans):
                if (value := (await link.read())[LEVEL].value) is not None:
                    return value
                await asyncio.sleep(0.01)
            return None

        assert await level_within(10) == 2
        *standard, plant, other = await server.get_namespace_array()
        await server.nodes.namespace_array.write_value([*standard, other, plant])
        assert await level_within(10) == 3

        # As when a firewall forgets the connection: it stays open, and nothing comes back.
        server.iserver.asyncio_transports[-1].pause_reading()
        assert await level_within(2) is None
        assert await level_within(10) == 3
