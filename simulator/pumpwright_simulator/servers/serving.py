"""Serves a plant at a site's own connections and tags."""

from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager

from pumpwright_adapters.addresses import Address
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.modbus.settings import ModbusConnection, ModbusTag
from pumpwright_adapters.opcua.settings import OpcUaTag
from pumpwright_adapters.protocols import AnyConnection, AnyTag
from pumpwright_adapters.signals import Signal
from pumpwright_simulator.servers.served import Served

__all__ = ["Served", "serve"]


@asynccontextmanager
async def serve(
    connections: Mapping[str, AnyConnection], tags: Mapping[Signal, AnyTag], plant: Served
) -> AsyncIterator[None]:
    """Raises InputError for a connection that is not plain loopback, or whose port is taken."""
    sharing: dict[tuple[str, Address], list[str]] = defaultdict(list)
    for name in dict.fromkeys(tag.via for tag in tags.values()):
        connection = connections[name]
        _refuse_real_plant(name, connection)
        sharing[connection.url.partition(":")[0], connection.address].append(name)
    async with AsyncExitStack() as servers:
        for names in sharing.values():
            connection = connections[names[0]]
            own = {signal: tag for signal, tag in tags.items() if tag.via in names}
            # Imported here, so that a site pays for only the protocols that it speaks.
            if isinstance(connection, ModbusConnection):
                from pumpwright_simulator.servers.modbus import serve_modbus

                registers = {
                    signal: tag.model_copy(update={"device_id": via.device_of(tag)})
                    for signal, tag in own.items()
                    if isinstance(tag, ModbusTag)
                    and isinstance(via := connections[tag.via], ModbusConnection)
                }
                server = serve_modbus(connection, registers, plant, tags)
            else:
                from pumpwright_simulator.servers.opcua import serve_opcua

                nodes = {signal: tag for signal, tag in own.items() if isinstance(tag, OpcUaTag)}
                server = serve_opcua(connection, nodes, plant)
            try:
                await servers.enter_async_context(server)
            except OSError as error:
                raise InputError(
                    f"connections.{names[0]}: cannot listen at {connection.url}; "
                    "stop what is using the port, or choose another"
                ) from error
        yield


def _refuse_real_plant(name: str, connection: AnyConnection) -> None:
    if isinstance(connection, ModbusConnection) and connection.serial_port:
        remedy = "opens no serial port; use rtu+tcp://127.0.0.1:PORT"
    elif not connection.address.is_loopback:
        remedy = "listens only on this machine; use the host 127.0.0.1"
    elif not isinstance(connection, ModbusConnection) and connection.is_secured:
        remedy = "has no certificate; remove the connection's security keys"
    else:
        return
    raise InputError(f"connections.{name}: the simulator {remedy} in a copy of the site file")
