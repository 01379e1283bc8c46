"""A Modbus server whose registers are a plant's signals."""

import logging
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU, bit_message, register_message
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from pumpwright_adapters.modbus.blocks import decode, encode
from pumpwright_adapters.modbus.profiles import DriveTag
from pumpwright_adapters.modbus.settings import (
    BIT_TABLES,
    ModbusConnection,
    ModbusTag,
    RegisterTable,
)
from pumpwright_adapters.scalars import from_device
from pumpwright_adapters.signals import COMMANDS, HEARTBEAT, Reading, Signal
from pumpwright_adapters.tags import Tag
from pumpwright_simulator.servers.drives import EmulatedDrive
from pumpwright_simulator.servers.served import Served, raw_of

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_TABLES: Mapping[int, RegisterTable] = {
    **dict.fromkeys((1, 5, 15), "coil"),
    2: "discrete",
    4: "input",
    **dict.fromkeys((3, 6, 16, 22, 23), "holding"),
}
"""By function code."""

_REQUESTS = (
    bit_message.ReadCoilsRequest,
    bit_message.ReadDiscreteInputsRequest,
    bit_message.WriteSingleCoilRequest,
    bit_message.WriteMultipleCoilsRequest,
    register_message.ReadHoldingRegistersRequest,
    register_message.ReadInputRegistersRequest,
    register_message.WriteSingleRegisterRequest,
    register_message.WriteMultipleRegistersRequest,
    register_message.MaskWriteRegisterRequest,
    register_message.ReadWriteMultipleRegistersRequest,
)


@asynccontextmanager
async def serve_modbus(
    connection: ModbusConnection,
    tags: Mapping[Signal, ModbusTag],
    plant: Served,
    site_tags: Mapping[Signal, Tag],
) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""
    has_plc = not isinstance(site_tags.get(HEARTBEAT), DriveTag)
    registers = _Registers(connection, tags, plant, has_plc)
    server = ModbusTcpServer(
        SimDevice(0, SimData(0)),
        framer=FramerType.RTU if connection.is_rtu else FramerType.SOCKET,
        address=connection.address,
        custom_pdu=[_answered_from(registers, request) for request in _REQUESTS],
    )
    try:
        await server.serve_forever(background=True)
    except RuntimeError as error:
        raise OSError(connection.url) from error
    try:
        yield
    finally:
        server.close()


def _answered_from(registers: "_Registers", standard: Any) -> type[ModbusPDU]:
    """A standard request that goes to the plant, and not to the server's own store of values."""

    class Request(standard):  # type: ignore[misc]
        async def datastore_update(self, _: object, device_id: int) -> Any:
            return await super().datastore_update(registers, device_id)

    return Request


class _Registers:
    """Each table spans its first tag to its last, with zeros between.

    Modbus has no quality: a failed float reads as NaN, and anything else as a device failure.
    """

    def __init__(
        self,
        connection: ModbusConnection,
        tags: Mapping[Signal, ModbusTag],
        plant: Served,
        has_plc: bool,
    ) -> None:
        self._plant = plant
        self._tables: dict[tuple[int, RegisterTable], dict[Signal, ModbusTag]] = defaultdict(dict)
        self._drives: dict[Signal, EmulatedDrive] = {}
        for signal, tag in tags.items():
            if isinstance(tag, DriveTag):
                if signal == HEARTBEAT:
                    continue
                if signal.name in ("run", "available"):
                    run = signal._replace(name="run")
                    drive = EmulatedDrive(run, tag.drive.family, plant, beats=not has_plc)
                    self._drives[signal] = self._drives.setdefault(run, drive)
            self._tables[connection.device_of(tag), tag.table][signal] = tag
        self._spans = {
            key: range(
                min(tag.address for tag in own.values()),
                max(tag.address + tag.width for tag in own.values()),
            )
            for key, own in self._tables.items()
        }

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        touched = self._on_access(device_id, func_code, address, count)
        if isinstance(touched, ExcCodes):
            return touched
        readings = self._plant.read()
        words: dict[int, int] = defaultdict(int)
        for signal, tag in touched.items():
            own = self._words(readings, signal, tag, words[tag.address])
            if own is None and func_code not in (5, 6):  # those only echo what was written
                return ExcCodes.DEVICE_FAILURE
            words.update(enumerate(own or (), tag.address))
        values = [words[at] for at in range(address, address + count)]
        return [bool(bit) for bit in values] if _TABLES[func_code] in BIT_TABLES else values

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        touched = self._on_access(device_id, func_code, address, len(values))
        if isinstance(touched, ExcCodes):
            return touched
        commands = {signal: tag for signal, tag in touched.items() if signal.name in COMMANDS}
        end = address + len(values)
        if not commands or any(
            t.address < address or t.address + t.width > end for t in commands.values()
        ):
            return ExcCodes.ILLEGAL_ADDRESS
        for signal, tag in commands.items():
            words = values[tag.address - address :][: tag.width]
            if signal in self._drives:
                self._drives[signal].take(words[0])
                continue
            value = from_device(signal, tag, tag.scalar, decode(tag, words)).value
            if value is None:
                return ExcCodes.ILLEGAL_VALUE
            self._plant.write(signal, value)
        return None

    def _on_access(
        self, device: int, function: int, address: int, count: int
    ) -> Mapping[Signal, ModbusTag] | ExcCodes:
        if all(device != served for served, _ in self._spans):
            return ExcCodes.GATEWAY_NO_RESPONSE
        key = (device, _TABLES[function])
        span = self._spans.get(key, range(0))
        if address not in span or address + count - 1 not in span:
            return ExcCodes.ILLEGAL_ADDRESS
        return {
            signal: tag
            for signal, tag in self._tables[key].items()
            if tag.address < address + count and address < tag.address + tag.width
        }

    def _words(
        self, readings: Mapping[Signal, Reading], signal: Signal, tag: ModbusTag, present: int
    ) -> list[int] | None:
        if drive := self._drives.get(signal):
            return [drive.control_word if signal.name == "run" else drive.status_word(readings)]
        raw = raw_of(readings, signal, tag, tag.scalar)
        if raw is None:
            return encode(tag, math.nan) if tag.type.startswith("float") else None
        return encode(tag, raw, present)
