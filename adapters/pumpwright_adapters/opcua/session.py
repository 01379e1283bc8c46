"""One OPC UA session: the site's nodes as this server numbers and types them today."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress

from asyncua import Client, ua

from pumpwright_adapters.opcua.security import Credentials, secure
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.scalars import Scalar, from_device, to_device
from pumpwright_adapters.signals import DeviceError, Quality, Reading, Signal

SCALARS = {
    ua.VariantType.Boolean: Scalar.BIT,
    ua.VariantType.SByte: Scalar.INT8,
    ua.VariantType.Byte: Scalar.UINT8,
    ua.VariantType.Int16: Scalar.INT16,
    ua.VariantType.UInt16: Scalar.UINT16,
    ua.VariantType.Int32: Scalar.INT32,
    ua.VariantType.UInt32: Scalar.UINT32,
    ua.VariantType.Int64: Scalar.INT64,
    ua.VariantType.UInt64: Scalar.UINT64,
    ua.VariantType.Float: Scalar.FLOAT32,
    ua.VariantType.Double: Scalar.FLOAT64,
}
_DATA_TYPES = {ua.NodeId(kind.value): kind for kind in SCALARS}
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_READ_LIMIT = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
_MAX_PER_READ = 1000
_KEEP_ALIVE_S = 15
_SESSION_TIMEOUT_S = 45  # a PLC may have only five sessions, so a lost one must lapse soon


class Session:
    """Its calls raise whatever asyncua does, and have no deadline for the whole."""

    def __init__(self, settings: OpcUaConnection, tags: Mapping[Signal, OpcUaTag], wait_s: float):
        self._settings = settings
        self._tags = tags
        self._client = Client(settings.endpoint, timeout=wait_s, watchdog_intervall=_KEEP_ALIVE_S)
        self._client.name = self._client.description = "Pumpwright"
        self._client.application_uri = self._client.product_uri = "urn:pumpwright"
        self._client.session_timeout = _SESSION_TIMEOUT_S * 1000
        self._per_read = _MAX_PER_READ
        self._namespaces: list[str] = []
        self._nodes: dict[Signal, ua.NodeId] = {}
        self._types: dict[Signal, ua.VariantType] = {}

    async def open(self, credentials: Credentials) -> None:
        await secure(self._client, self._settings, credentials)
        await self._client.connect()
        [limit] = await self._attributes([_READ_LIMIT])
        self._per_read = min(limit.Value.Value or _MAX_PER_READ, _MAX_PER_READ)
        await self._resolve()

    async def read(self) -> dict[Signal, Reading]:
        # A download to the PLC can renumber the namespaces under a living session.
        *values, namespaces = await self._attributes([*self._nodes.values(), _NAMESPACES])
        if namespaces.Value.Value != self._namespaces:
            await self._resolve()
            values = await self._attributes(list(self._nodes.values()))
        found = dict(zip(self._nodes, values, strict=True))
        return {signal: self._reading(signal, found.get(signal)) for signal in self._tags}

    async def write(self, signal: Signal, value: float) -> None:
        if signal not in self._types:
            raise DeviceError(f"the server has no number or boolean at {self._tags[signal].node}")
        kind = self._types[signal]
        raw = to_device(signal, self._tags[signal], SCALARS[kind], value)
        # The value alone: Siemens and Kepware servers refuse a status or a timestamp.
        bare = ua.DataValue(ua.Variant(raw, kind), StatusCode=None)
        [status] = await self._client.uaclient.write_attributes([self._nodes[signal]], [bare])
        if not status.is_good():
            raise DeviceError(f"refused with {status.name}")

    async def close(self) -> None:
        """Frees the server's session if it still answers. Bounded, and raises nothing."""
        try:
            with suppress(Exception):
                async with asyncio.timeout(self._settings.timeout_seconds):
                    await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def _resolve(self) -> None:
        self._nodes, self._types, self._namespaces = {}, {}, []
        namespaces = await self._client.get_namespace_array()
        nodes = {}
        for signal, tag in self._tags.items():
            namespace, identifier = tag.name
            if isinstance(namespace, int):
                nodes[signal] = ua.NodeId(identifier, namespace)
            elif namespace in namespaces:
                nodes[signal] = ua.NodeId(identifier, namespaces.index(namespace))
        types = await self._attributes(list(nodes.values()), ua.AttributeIds.DataType)
        for signal, declared in zip(nodes, types, strict=True):
            if declared.Value.Value in _DATA_TYPES:
                self._types[signal] = _DATA_TYPES[declared.Value.Value]
        self._nodes, self._namespaces = nodes, namespaces

    async def _attributes(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        for start in range(0, len(nodes), self._per_read):
            part = list(nodes[start : start + self._per_read])
            values += await self._client.uaclient.read_attributes(part, attribute)
        return values

    def _reading(self, signal: Signal, found: ua.DataValue | None) -> Reading:
        tag = self._tags[signal]
        if found is None:
            known = ", ".join(self._namespaces[1:])
            problem = f"the server has no namespace {tag.name.namespace}, only {known}"
        elif found.StatusCode is not None and not found.StatusCode.is_good():
            problem = found.StatusCode.name
        elif found.Value.VariantType not in SCALARS or isinstance(found.Value.Value, list | None):
            problem = f"not one number but {found.Value.Value!r:.40}"
        else:
            kind = self._types[signal] = found.Value.VariantType
            return from_device(signal, tag, SCALARS[kind], found.Value.Value)
        return Reading(None, Quality.BAD, detail=problem)
