"""The field protocols that a site file may name."""

from typing import Annotated

from pydantic import Discriminator, Field
from pydantic import Tag as Branch

from pumpwright_adapters.modbus.settings import ModbusConnection, ModbusTag
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag


def protocol_of(tag: object) -> str:
    """The protocol that a tag, parsed or not, is written for."""
    has_node = "node" in tag if isinstance(tag, dict) else isinstance(tag, OpcUaTag)
    return "opcua" if has_node else "modbus"


AnyConnection = Annotated[ModbusConnection | OpcUaConnection, Field(discriminator="protocol")]
AnyTag = Annotated[
    Annotated[ModbusTag, Branch("modbus")] | Annotated[OpcUaTag, Branch("opcua")],
    Discriminator(protocol_of),
]
