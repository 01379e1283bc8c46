"""The `[store]` table of the site file."""

from pydantic import Field

from pumpwright_adapters.settings import Settings


class Retention(Settings):
    """Limits of the local store. Five-minute means are kept for 800 days, beside these."""

    keep_days: float = Field(default=14, gt=0, le=36500)
    """How long every point is kept. Points that InfluxDB has yet to receive are kept longer."""
    max_mb: float = Field(default=1000, ge=1)
    """The room for points. An alarm is raised when unsent ones fill 80% of it."""
