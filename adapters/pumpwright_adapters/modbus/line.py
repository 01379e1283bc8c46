"""One socket or serial port: a request at a time, each sent once, each with a deadline.

An RTU reply does not say which request it answers, so after one late reply every later read
could return its predecessor's data. A device that has missed a deadline is therefore asked
nothing of use until it has answered a marker: a read of a length that no real read has.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import NoReturn

import serial
from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from pumpwright_adapters.addresses import cause
from pumpwright_adapters.modbus.blocks import MAX_REGISTERS
from pumpwright_adapters.modbus.settings import BIT_TABLES, ModbusConnection, RegisterTable
from pumpwright_adapters.signals import DeviceError, NoAnswerError

# pymodbus logs every failed request. Here a fault is reported once, through the reading.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
# It also raises inside the event loop at each damaged frame, which would log a traceback.
logging.getLogger("asyncio").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], ModbusException))
)

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_REFUSALS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    4: "device failure",
}
_BUSY = (5, 6)  # it is at work on a long command, and is to be asked again later
_GATEWAY_FAULTS = (10, 11)

ModbusClient = AsyncModbusSerialClient | AsyncModbusTcpClient
Request = Callable[[ModbusClient], Awaitable[ModbusPDU]]


class RefusedError(DeviceError):
    def __init__(self, code: int) -> None:
        super().__init__(f"refused with Modbus exception {code} ({_REFUSALS.get(code, 'other')})")
        self.code = code


class Line:
    def __init__(self, settings: ModbusConnection) -> None:
        self._settings = settings
        self._client: ModbusClient | None = None
        self._turn = asyncio.Lock()
        self._out_of_step: set[int] = set()
        self._lengths_in_use = {1, 2, 4}

    async def read(self, device: int, table: RegisterTable, address: int, count: int) -> list[int]:
        """Registers, or bits as 0 and 1. Raises DeviceError."""
        if table == "holding":
            self._lengths_in_use.add(count)
        reply = await self._ask(device, _read_request(device, table, address, count))
        if table in BIT_TABLES:
            values, expected = [int(bit) for bit in reply.bits], -(-count // 8) * 8
        else:
            values, expected = list(reply.registers), count
        if len(values) != expected:
            raise self._drop_connection(
                device, f"answered {len(values)} values to a read of {count}"
            )
        return values[:count]

    async def write(
        self, device: int, table: RegisterTable, address: int, words: Sequence[int]
    ) -> None:
        """Raises DeviceError."""

        def single(client: ModbusClient) -> Awaitable[ModbusPDU]:
            if table == "coil":
                return client.write_coil(address, bool(words[0]), device_id=device)
            return client.write_register(address, words[0], device_id=device)

        def multiple(client: ModbusClient) -> Awaitable[ModbusPDU]:
            if table == "coil":
                return client.write_coils(address, [bool(words[0])], device_id=device)
            return client.write_registers(address, list(words), device_id=device)

        try:
            reply = await self._ask(device, single if len(words) == 1 else multiple)
        except RefusedError as refusal:
            if refusal.code != ILLEGAL_FUNCTION or len(words) > 1:
                raise
            reply = await self._ask(device, multiple)  # some devices know only functions 15 and 16
        if reply.address != address:
            raise self._drop_connection(
                device, f"confirmed a write to {reply.address}, not to {address}"
            )

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _ask(self, device: int, request: Request) -> ModbusPDU:
        async with self._turn:
            if device in self._out_of_step:
                await self._regain_step(device)
            reply = await self._exchange(device, request)
        if not reply.isError():
            return reply
        if reply.exception_code in _GATEWAY_FAULTS:
            raise NoAnswerError(
                f"{self._settings.shown_url}: the gateway cannot reach device {device}"
            )
        if reply.exception_code in _BUSY:
            raise NoAnswerError(f"{self._settings.shown_url}: device {device} is busy")
        raise RefusedError(reply.exception_code)

    async def _regain_step(self, device: int) -> None:
        unused = set(range(1, MAX_REGISTERS + 1)) - self._lengths_in_use
        length = min(unused, default=MAX_REGISTERS)
        reply = await self._exchange(device, _read_request(device, "holding", 0, length))
        # Whatever else the device still owes arrives now, unasked, and is dropped.
        await asyncio.sleep(self._settings.timeout_seconds)
        if not reply.isError() and len(reply.registers) != length:
            raise self._drop_connection(device, "answers too late")
        self._out_of_step.discard(device)

    async def _exchange(self, device: int, request: Request) -> ModbusPDU:
        client = await self._connect()
        try:
            if self._settings.serial_port:  # frames are parted by 3.5 characters of silence
                await asyncio.sleep(max(0.00175, 3.5 * 11 / self._settings.baud_rate))
            async with asyncio.timeout(self._settings.timeout_seconds):
                return await request(client)
        except asyncio.CancelledError:
            self._drop_connection(device, "was interrupted")
            raise
        except Exception as error:  # pymodbus lets through whatever a damaged frame causes
            problem = f"gave no sound answer within {self._settings.timeout_seconds:g} s"
            raise self._drop_connection(device, problem) from error

    def _drop_connection(self, device: int, problem: str) -> NoAnswerError:
        self.close()
        if self._settings.is_rtu:
            self._out_of_step.add(device)
        return NoAnswerError(f"{self._settings.shown_url}: device {device} {problem}")

    async def _connect(self) -> ModbusClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        client = self._client = _new_client(self._settings)
        try:
            async with asyncio.timeout(self._settings.timeout_seconds):
                if not await client.connect():
                    await _raise_cause(self._settings)
        except Exception as error:  # a port that rejects its settings raises termios.error
            raise NoAnswerError(
                f"{self._settings.shown_url}: cannot connect: {cause(error)}"
            ) from error
        return client


def _read_request(device: int, table: RegisterTable, address: int, count: int) -> Request:
    def request(client: ModbusClient) -> Awaitable[ModbusPDU]:
        readers = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "input": client.read_input_registers,
            "holding": client.read_holding_registers,
        }
        return readers[table](address, count=count, device_id=device)

    return request


async def _raise_cause(settings: ModbusConnection) -> NoReturn:
    """pymodbus does not say why it could not connect, so this asks the system."""
    if settings.serial_port:
        serial.serial_for_url(settings.serial_port, settings.baud_rate, exclusive=True).close()
    else:
        _, writer = await asyncio.open_connection(*settings.address)
        writer.close()
    raise ConnectionError("it failed once, and may work at the next try")


def _new_client(settings: ModbusConnection) -> ModbusClient:
    """With pymodbus's own retries and reconnection off: they would repeat a write for 12 s."""
    if settings.serial_port:
        return AsyncModbusSerialClient(
            settings.serial_port,
            baudrate=settings.baud_rate,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            timeout=settings.timeout_seconds,
            retries=0,
            reconnect_delay=0,
        )
    return AsyncModbusTcpClient(
        settings.address.host,
        port=settings.address.port,
        framer=FramerType.RTU if settings.is_rtu else FramerType.SOCKET,
        timeout=settings.timeout_seconds,
        retries=0,
        reconnect_delay=0,
    )
