"""The site file's table for the simulated plant."""

from pydantic import Field

from pumpwright_adapters.settings import Settings


class Simulation(Settings):
    """The plant that `simulate`, `demo` and `backtest` make up. The daemon ignores this table."""

    seed: int = Field(default=1, ge=0)
    """Picks the plant's wear, its demand and its sensors' noise. The same seed gives the same."""
    mismatch: float = Field(default=1, ge=0, le=5)
    """Scales how far its pumps, pipes and demand differ from the model. At 0 it is the model."""
    noise: float = Field(default=1, ge=0, le=10)
    """Scales the sensors' noise, which at 1 is 1 cm of level and 2% of flow and power."""
    ramp_seconds: float = Field(default=20, ge=0, le=300)
    """How long a drive takes from rest to rated speed."""
    watchdog_seconds: float | None = Field(default=None, ge=1, le=3600)
    """How long its PLC waits for a heartbeat. The default is three scans, and at least 30 s."""
