"""An OPC UA server whose nodes are a plant's signals."""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.server.address_space import AddressSpace, AttributeService

from pumpwright_adapters.opcua.session import SCALARS
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.scalars import from_device
from pumpwright_adapters.signals import COMMANDS, QUANTITIES, Quantity, Signal
from pumpwright_simulator.servers.served import Served, raw_of

logging.getLogger("asyncua").setLevel(logging.CRITICAL)

_TYPES = {Quantity.STATE: ua.VariantType.Boolean, Quantity.COUNT: ua.VariantType.Int32}


@asynccontextmanager
async def serve_opcua(
    connection: OpcUaConnection, tags: Mapping[Signal, OpcUaTag], plant: Served
) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""
    server = Server()
    await server.init()
    server.set_endpoint(connection.endpoint)
    server.set_server_name("Pumpwright simulator")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    highest = max(n if isinstance(n := tag.name.namespace, int) else 0 for tag in tags.values())
    spare = range(len(await server.get_namespace_array()), highest + 1)
    names = [*await server.get_namespace_array(), *(f"urn:pumpwright:{n}" for n in spare)]
    await server.nodes.namespace_array.write_value(names)
    signals: dict[ua.NodeId, Signal] = {}
    # Commands first: a node that is also some feedback must still take writes.
    for signal in sorted(tags, key=lambda signal: signal.name not in COMMANDS):
        namespace, identifier = tags[signal].name
        if isinstance(namespace, str):
            namespace = await server.register_namespace(namespace)
        node = ua.NodeId(identifier, namespace)
        if signals.setdefault(node, signal) == signal:
            name, value = ua.QualifiedName(str(signal), namespace), ua.Variant(0, _type(signal))
            variable = await server.nodes.objects.add_variable(node, name, value)
            await variable.set_writable(signal.name in COMMANDS)
    server.iserver.attribute_service = _Values(server.iserver.aspace, signals, tags, plant)
    async with server:
        yield


def _type(signal: Signal) -> ua.VariantType:
    return _TYPES.get(QUANTITIES[signal.name], ua.VariantType.Float)


class _Values(AttributeService):  # type: ignore[misc]
    """Takes the site's nodes' values from the plant at each request."""

    def __init__(
        self,
        space: AddressSpace,
        signals: Mapping[ua.NodeId, Signal],
        tags: Mapping[Signal, OpcUaTag],
        plant: Served,
    ) -> None:
        super().__init__(space)
        self._signals = signals
        self._tags = tags
        self._plant = plant

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        values: list[ua.DataValue] = super().read(params)
        readings, now = self._plant.read(), datetime.now(UTC)
        for index, asked in enumerate(params.NodesToRead):
            if signal := self._signal(asked):
                kind = _type(signal)
                raw = raw_of(readings, signal, self._tags[signal], SCALARS[kind])
                if raw is None:
                    failure = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
                    values[index] = ua.DataValue(StatusCode=failure)
                else:
                    values[index] = ua.DataValue(ua.Variant(raw, kind), SourceTimestamp=now)
        return values

    async def write(self, params: ua.WriteParameters, **who: object) -> list[ua.StatusCode]:
        if not any(self._signal(asked) for asked in params.NodesToWrite):
            return list(await super().write(params, **who))
        return [ua.StatusCode(self._take(asked)) for asked in params.NodesToWrite]

    def _take(self, asked: ua.WriteValue) -> ua.UInt32:
        signal, variant = self._signal(asked), asked.Value.Value
        if signal is None or signal.name not in COMMANDS:
            return ua.StatusCodes.BadNotWritable
        if variant.VariantType != _type(signal) or variant.is_array:
            return ua.StatusCodes.BadTypeMismatch
        scalar = SCALARS[variant.VariantType]
        value = from_device(signal, self._tags[signal], scalar, variant.Value).value
        if value is None:
            return ua.StatusCodes.BadOutOfRange
        self._plant.write(signal, value)
        return ua.StatusCodes.Good

    def _signal(self, asked: ua.ReadValueId | ua.WriteValue) -> Signal | None:
        is_value = asked.AttributeId == ua.AttributeIds.Value
        return self._signals.get(asked.NodeId) if is_value else None
