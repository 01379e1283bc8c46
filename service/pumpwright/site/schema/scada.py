"""The site file's tables for what the SCADA system's screens show and ask."""

from typing import Self

from pydantic import Field, model_validator

from pumpwright_adapters.addresses import Address, address_of
from pumpwright_adapters.protocols import AnyTag
from pumpwright_adapters.settings import RelativePath, Settings


class Hmi(Settings):
    """Tags by which operators steer the whole site. Pumps and tanks have their own."""

    fill_tanks: AnyTag | None = None
    """True keeps every tank full."""
    acknowledge: AnyTag | None = None
    """Each change from false to true acknowledges every alarm."""


class Publish(Settings):
    """The status and the plan, for the SCADA system."""

    opcua: str | None = None
    """Where to serve them, read-only, such as `opc.tcp://127.0.0.1:4841`."""
    trust_dir: RelativePath | None = None
    """A folder of the clients' certificates, or their issuers'. It secures the server."""
    certificate: RelativePath | None = None
    """The server's own. The default is the one that Pumpwright makes in `state_dir`."""
    private_key: RelativePath | None = None
    """The key of `certificate`."""
    allow_insecure: bool = False
    """Permit, beyond this machine, a server that anyone may read or imitate."""
    tags: dict[str, AnyTag] = Field(default_factory=dict)
    """Tags to write values to, by the values' names, such as `"pumps.P1.next_start"`."""

    @property
    def address(self) -> Address:
        return address_of(self.opcua or "", 4840)

    @model_validator(mode="after")
    def _secure_beyond_loopback(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together; give both or neither")
        if self.certificate and not self.trust_dir:
            raise ValueError("certificate needs clients to trust; give trust_dir")
        if self.opcua is None:
            return self
        if not self.opcua.startswith("opc.tcp://"):
            raise ValueError("write opcua as opc.tcp://host:port")
        if not (self.address.is_loopback or self.trust_dir or self.allow_insecure):
            raise ValueError(
                "anyone on the network could read or imitate this server; "
                "give trust_dir, or accept that with allow_insecure = true"
            )
        return self
