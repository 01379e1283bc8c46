"""The site file's tables for running unattended."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from pumpwright_adapters.protocols import AnyTag
from pumpwright_adapters.settings import RelativePath, Settings

Mode = Literal["advisory", "auto"]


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


class Handover(Settings):
    """How Pumpwright and the PLC pass control between them."""

    heartbeat: AnyTag | None = None
    """A counter that advances while Pumpwright is in control."""
    permit: AnyTag | None = None
    """True while the operators let Pumpwright command."""
    alarm: AnyTag | None = None
    """Where to write the number of active alarms."""
