"""Connections and tags for a plant that exists only in the simulator."""

import socket
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Literal, NamedTuple

from pumpwright_adapters.modbus.settings import ModbusConnection, ModbusTag
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.protocols import AnyConnection, AnyTag
from pumpwright_adapters.signals import COMMANDS, QUANTITIES, Quantity, Signal

NAMESPACE = "urn:pumpwright:simulator"
_TIMEOUT_S = 30  # the plant shares its processor with the planner
_UNITS: Mapping[Quantity, Mapping[str, object]] = {
    Quantity.LEVEL: {"unit": "m"},
    Quantity.FLOW: {"unit": "m3/h"},
    Quantity.POWER: {"unit": "kW"},
    Quantity.PRESSURE: {"unit": "bar"},
    Quantity.SPEED: {"unit": "%"},
}


class Wiring(NamedTuple):
    connections: dict[str, AnyConnection]
    tags: dict[Signal, AnyTag]


def make_up(
    protocol: Literal["opcua", "modbus"], signals: Iterable[Signal], via: str = "simulator"
) -> Wiring:
    """One connection on a free port, and a tag on it for each signal."""
    tags: dict[Signal, AnyTag] = {}
    used: Counter[str] = Counter()
    for signal in signals:
        quantity = QUANTITIES[signal.name]
        keys = {"via": via, **_UNITS.get(quantity, {})}
        if protocol == "opcua":
            tags[signal] = OpcUaTag.model_validate({**keys, "node": f"nsu={NAMESPACE};s={signal}"})
            continue
        if quantity is Quantity.STATE:
            table = "coil" if signal.name in COMMANDS else "discrete"
        else:
            table = "holding" if signal.name in COMMANDS else "input"
            keys["type"] = "int32" if quantity is Quantity.COUNT else "float32"
        tag = tags[signal] = ModbusTag.model_validate(
            {**keys, "table": table, "address": used[table]}
        )
        used[table] += tag.width
    [port] = _free_ports(1)
    return Wiring({via: _local("opc.tcp" if protocol == "opcua" else "tcp", port)}, tags)


def on_loopback(connections: Mapping[str, AnyConnection]) -> dict[str, AnyConnection]:
    """A site's connections, moved from its real plant to free ports of this machine."""
    moved = {}
    for (name, real), port in zip(connections.items(), _free_ports(len(connections)), strict=True):
        if isinstance(real, ModbusConnection):
            moved[name] = _local("rtu+tcp" if real.is_rtu else "tcp", port, real.device_id)
        else:
            moved[name] = _local("opc.tcp", port)
    return moved


def _local(scheme: str, port: int, device_id: int = 1) -> AnyConnection:
    url = f"{scheme}://127.0.0.1:{port}"
    if scheme == "opc.tcp":
        return OpcUaConnection(protocol="opcua", url=url, timeout_seconds=_TIMEOUT_S)
    return ModbusConnection(
        protocol="modbus", url=url, device_id=device_id, timeout_seconds=_TIMEOUT_S
    )


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        probes = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]
