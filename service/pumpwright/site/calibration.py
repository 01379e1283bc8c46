"""The site file's table for keeping the model true."""

from datetime import time

from pydantic import Field

from pumpwright.site.values import TimeOfDay
from pumpwright_adapters.settings import Settings


class Calibrating(Settings):
    """How the model is fitted to the plant's history."""

    nightly: bool = True
    """Whether the daemon fits the model each night. If not, it keeps the version in use."""
    at: TimeOfDay = time(3, 30)
    """When it does so, in site time."""
    days: int = Field(default=7, ge=2, le=60)
    """How many of the latest days a fit uses, the day that it is tested on included."""
