"""OPC UA connections and tags in the site file."""

from typing import Literal

from pumpwright_adapters.settings import Settings
from pumpwright_adapters.tags import Tag


class OpcUaConnection(Settings):
    protocol: Literal["opcua"]
    url: str
    """`opc.tcp://host:port`."""


class OpcUaTag(Tag):
    node: str
    """A node id such as `nsu=urn:plant;s=T5.Level`."""
