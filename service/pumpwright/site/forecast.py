"""The `[forecast]` table of the site file."""

from typing import Literal

from pumpwright_adapters.settings import RelativePath, Settings


class Forecasting(Settings):
    """How each zone's demand is forecast."""

    method: Literal["blend", "patterns", "model"] = "blend"
    """`blend` uses all that the history shows, `patterns` its fuzzy daily patterns alone, and
    `model` the model's own patterns, whatever the history."""
    weather_file: RelativePath | None = None
    """A table of rain and temperature, past and forecast. It is read again when it changes."""
