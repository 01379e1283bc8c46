"""An OPC UA server whose nodes are a plant's signals."""

import logging
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback

from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.opcua.values import reading_of, with_part
from pumpwright_adapters.signals import COMMANDS, QUANTITIES, DeviceError, Quantity, Reading, Signal
from pumpwright_simulator.servers.served import Served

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
    members: dict[ua.NodeId, dict[Signal, OpcUaTag]] = defaultdict(dict)
    # Commands first: a node that is also some feedback must still take writes.
    for signal in sorted(tags, key=lambda signal: signal.name not in COMMANDS):
        namespace, identifier = tags[signal].name
        if isinstance(namespace, str):
            namespace = await server.register_namespace(namespace)
        members[ua.NodeId(identifier, namespace)][signal] = tags[signal]
    for node, own in members.items():
        first = next(iter(own))
        name = ua.QualifiedName(str(first), node.NamespaceIndex)
        variable = await server.nodes.objects.add_variable(node, name, _blank(own))
        await variable.set_writable(first.name in COMMANDS)
    values = _Values(members, plant)
    server.subscribe_server_callback(CallbackType.PostRead, values.answer_read)
    server.subscribe_server_callback(CallbackType.PostWrite, values.answer_write)
    async with server:
        yield


def _blank(members: Mapping[Signal, OpcUaTag]) -> ua.Variant:
    """A node's type and shape, which its tags imply."""
    (signal, tag), *_ = members.items()
    kind = _TYPES.get(QUANTITIES[signal.name], ua.VariantType.Float)
    if bits := [each.bit for each in members.values() if each.bit is not None]:
        kind = ua.VariantType.UInt16 if max(bits) < 16 else ua.VariantType.UInt64
    if tag.index is None:
        return ua.Variant(0, kind)
    return ua.Variant([0] * (1 + max(each.index or 0 for each in members.values())), kind)


class _Values:
    """Answers each request for the site's nodes from the plant, just before the reply is sent."""

    def __init__(
        self, members: Mapping[ua.NodeId, Mapping[Signal, OpcUaTag]], plant: Served
    ) -> None:
        self._members = members
        self._plant = plant

    def answer_read(self, event: ServerItemCallback, _: object) -> None:
        readings = self._plant.read()
        for index, asked in enumerate(event.request_params.NodesToRead):
            if members := self._members_of(asked):
                event.response_params[index] = _value(members, readings)

    def answer_write(self, event: ServerItemCallback, _: object) -> None:
        for index, asked in enumerate(event.request_params.NodesToWrite):
            if self._members_of(asked):
                event.response_params[index] = ua.StatusCode(self._take(asked))

    def _take(self, asked: ua.WriteValue) -> ua.UInt32:
        members, variant = self._members_of(asked), asked.Value.Value
        commands = {signal: tag for signal, tag in members.items() if signal.name in COMMANDS}
        if not commands:
            return ua.StatusCodes.BadNotWritable
        blank = _blank(members)
        if (variant.VariantType, variant.is_array) != (blank.VariantType, blank.is_array):
            return ua.StatusCodes.BadTypeMismatch
        for signal, tag in commands.items():
            if (value := reading_of(signal, tag, ua.DataValue(variant)).value) is None:
                return ua.StatusCodes.BadOutOfRange
            self._plant.write(signal, value)
        return ua.StatusCodes.Good

    def _members_of(self, asked: ua.ReadValueId | ua.WriteValue) -> Mapping[Signal, OpcUaTag]:
        is_value = asked.AttributeId == ua.AttributeIds.Value
        return self._members.get(asked.NodeId, {}) if is_value else {}


def _value(members: Mapping[Signal, OpcUaTag], readings: Mapping[Signal, Reading]) -> ua.DataValue:
    variant = _blank(members)
    for signal, tag in reversed(list(members.items())):
        value = readings.get(signal, Reading(None)).value
        try:
            variant = with_part(signal, tag, variant, math.nan if value is None else value)
        except DeviceError:
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    return ua.DataValue(variant, SourceTimestamp=datetime.now(UTC))
