"""The site file's tables for running unattended."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from pumpwright_adapters.protocols import AnyTag
from pumpwright_adapters.settings import RelativePath, Settings

Mode = Literal["advisory", "auto"]


def is_web_address(url: str) -> bool:
    return bool(re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url))


class Control(Settings):
    """How the daemon runs."""

    mode: Mode = "advisory"
    """`advisory` plans and records, and writes nothing."""
    scan_seconds: float = Field(default=5, ge=0.1, le=300)
    """How often the tags are read."""
    overrides: RelativePath = Path("overrides.toml")
    """The operators' overrides file. It need not exist."""
    state_dir: RelativePath = Path("state")
    """Where the daemon keeps its history and state."""
    bridge_minutes: float = Field(default=15, ge=0, le=240)
    """How long a failed level sensor is bridged with an estimate before the PLC takes over."""
    pump_start_seconds: float = Field(default=90, ge=1, le=3600)
    """How long a pump's feedback may disagree with its command before that is a fault."""
    webhook: str | None = None
    """An http or https address to which each change of an alarm is posted, as JSON."""
    webhook_env: str | None = None
    """In place of `webhook`, for an address with a secret in it: the variable that holds it."""

    @field_validator("webhook")
    @classmethod
    def _an_address(cls, url: str | None) -> str | None:
        if url is not None and not is_web_address(url):
            raise ValueError('write a whole address, such as "https://alarms.example/pumps"')
        return url


class Handover(Settings):
    """How Pumpwright and the PLC pass control between them."""

    heartbeat: AnyTag | None = None
    """A counter that advances while Pumpwright is in control."""
    permit: AnyTag | None = None
    """True while the operators let Pumpwright command."""
    alarm: AnyTag | None = None
    """Where to write the number of alarms that are raised and not acknowledged."""
