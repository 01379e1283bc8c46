"""The `[tariff]` table of the site file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pumpwright.site.values import TimeOfDay
from pumpwright_adapters.settings import Settings


class Period(Settings):
    """A part of the day with its own price. The first that matches wins."""

    start: TimeOfDay = Field(alias="from")
    """When it begins, in site time."""
    end: TimeOfDay = Field(alias="to")
    """When it ends."""
    price: float
    """Per kWh."""


class Tariff(Settings):
    """What electricity costs."""

    source: Literal["model", "periods"] = "periods"
    """Where prices come from."""
    scale: float = Field(default=1.0, gt=0)
    """Multiplies the model's prices."""
    price: float | None = None
    """Per kWh, outside every period."""
    periods: tuple[Period, ...] = ()
    """Prices by time of day."""

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.source == "periods" and self.price is None:
            raise ValueError('give a price, or source = "model"')
        return self
