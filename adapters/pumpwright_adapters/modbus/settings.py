"""Modbus connections and tags in the site file."""

import struct
from typing import Literal, Self

from pydantic import Field, model_validator

from pumpwright_adapters.addresses import Address, address_of, shown_url
from pumpwright_adapters.scalars import Scalar
from pumpwright_adapters.settings import Settings
from pumpwright_adapters.tags import Tag

RegisterTable = Literal["coil", "discrete", "input", "holding"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
BIT_TABLES = ("coil", "discrete")
LAST_ADDRESS = 65535
_SERIAL_KEYS = {"baud_rate", "parity", "stop_bits"}


class ModbusConnection(Settings):
    """A Modbus device, or a line or gateway with several."""

    protocol: Literal["modbus"]
    """Which protocol it speaks."""
    url: str
    """`tcp://host:port`, `rtu+tcp://host:port`, `rtu:///dev/ttyUSB0` or `rtu://COM3`."""
    device_id: int = Field(default=1, ge=0, le=255)
    """The device that tags address unless they name another."""
    timeout_seconds: float = Field(default=2, ge=0.05, le=60)
    """How long to wait for each answer."""
    baud_rate: int = Field(default=19200, ge=300, le=1_000_000)
    """For a serial line."""
    parity: Literal["even", "odd", "none"] = "even"
    """For a serial line."""
    stop_bits: Literal[1, 2] = 1
    """For a serial line."""

    @property
    def is_rtu(self) -> bool:
        return self.url.startswith("rtu")

    @property
    def serial_port(self) -> str | None:
        return self.url.removeprefix("rtu://") if self.url.startswith("rtu://") else None

    @property
    def shown_url(self) -> str:
        return shown_url(self.url)

    @property
    def address(self) -> Address:
        """Where a connection that is not a serial line leads."""
        return address_of(self.url, 502)

    def device_of(self, tag: "ModbusTag") -> int:
        return self.device_id if tag.device_id is None else tag.device_id

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.url.startswith(("tcp://", "rtu+tcp://")):
            address_of(self.url, 502)
            if stray := sorted(_SERIAL_KEYS & self.model_fields_set):
                raise ValueError(f"{stray[0]} is for a serial line (rtu://); remove it")
        elif not (self.serial_port or "").startswith(("/", "COM")):
            raise ValueError(
                "write url as tcp://host:port, rtu+tcp://host:port, rtu:///dev/NAME or rtu://COM3"
            )
        return self


class ModbusTag(Tag):
    """Where a value is in a Modbus device."""

    table: RegisterTable
    """Only `coil` and `holding` can be written."""
    address: int = Field(ge=0, le=LAST_ADDRESS)
    """The wire address, from 0: a manual's 40001 is 0."""
    type: Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"] = (
        "uint16"
    )
    """The kind of number in a register."""
    byte_order: ByteOrder = "ABCD"
    """`A` is the highest byte. `CDAB` sends the low word first; `BADC` swaps each word's bytes."""
    bit: int | None = Field(default=None, ge=0, le=15)
    """One bit of a 16-bit register; 0 is the lowest."""
    device_id: int | None = Field(default=None, ge=0, le=255)
    """In place of the connection's."""

    @property
    def pattern(self) -> tuple[int, int] | None:
        """For a state within a word: the bits that matter, and their value when it is true."""
        return None if self.bit is None else (1 << self.bit, 1 << self.bit)

    @property
    def scalar(self) -> Scalar:
        return Scalar.BIT if self.table in BIT_TABLES or self.pattern else Scalar[self.type.upper()]

    @property
    def width(self) -> int:
        """How many addresses it takes."""
        return max(1, struct.calcsize(f">{self.scalar}") // 2)

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        is_plain = (self.type, self.byte_order, self.bit) == ("uint16", "ABCD", None)
        if self.table in BIT_TABLES and not is_plain:
            raise ValueError(f"a {self.table} is one bit; remove type, byte_order and bit")
        if self.bit is not None and not self.type.endswith("16"):
            raise ValueError("bit counts within one 16-bit register; remove type")
        if self.address + self.width - 1 > LAST_ADDRESS:
            raise ValueError(f"a {self.type} here would pass the last address, {LAST_ADDRESS}")
        return self
