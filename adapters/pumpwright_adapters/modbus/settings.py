"""Modbus connections and tags in the site file."""

from typing import Literal

from pydantic import Field

from pumpwright_adapters.settings import Settings
from pumpwright_adapters.tags import Tag


class ModbusConnection(Settings):
    protocol: Literal["modbus"]
    url: str
    """`tcp://host:port`, `rtu+tcp://host:port` or `rtu:///dev/ttyUSB0`."""
    device_id: int = Field(default=1, ge=0, le=255)
    """The device that tags address unless they name another."""


class ModbusTag(Tag):
    table: Literal["coil", "discrete", "input", "holding"]
    address: int = Field(ge=0, le=65535)
    """The wire address, from 0: a manual's 40001 is 0."""
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    byte_order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
