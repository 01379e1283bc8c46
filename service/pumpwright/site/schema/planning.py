"""The site file's tables that steer the planner."""

from datetime import time
from typing import Literal

from pydantic import Field

from pumpwright.site.schema.values import TimeOfDay
from pumpwright_adapters.settings import RelativePath, Settings

Method = Literal["milp", "lm", "ea", "cascade"]


class Planning(Settings):
    """How plans are made, and what they weigh."""

    step_minutes: Literal[5, 10, 15, 20, 30, 60, 120] | None = None
    """How often speeds may change. The default is 60, or less where a narrow band needs it."""
    horizon_hours: int = Field(default=24, ge=24, le=168)
    """How far each plan looks ahead. After the first day its steps are longer."""
    min_pressure_m: float | None = None
    """Holds at every node with demand. The default is each node's lowest under the own controls,
    up to 25 m."""
    method: Method = "milp"
    """The default, or one of the published methods."""
    time_limit_seconds: float = Field(default=600, gt=0, le=3000)
    """After this long the planner answers with its best plan so far."""
    simulations: int = Field(default=12_000, ge=100)
    """The budget of `lm`, `ea` and `cascade`, in simulated days."""
    start_penalty_percent: float = Field(default=1, ge=0, le=100)
    """What one start of every pump counts for in the daemon's plans, against a day's cost."""
    share_run_hours: bool = True
    """Whether the daemon's plans prefer the like pump that has run least."""
    energy_price_per_kwh: float = Field(default=0, ge=0)
    """Added to the tariff in the objective only: the higher, the more that energy itself counts."""
    co2_price_per_kg: float = Field(default=0, ge=0)
    """What a kg of CO2 counts for in the objective. It needs a CO2 series."""


class Leakage(Settings):
    """Puts leaked water into the objective."""

    water_price_per_m3: float = Field(ge=0)
    """What lost water costs."""
    loss_share: float | None = Field(default=None, gt=0, lt=0.9)
    """For a model with no leaks: the share of its input that is lost, spread by pipe length."""
    estimate: Literal["model", "mean_pressure"] = "model"
    """`mean_pressure` takes losses as 7.27 x sqrt(mean pressure in m) percent of demand."""


class ForecastSettings(Settings):
    """How each zone's demand is forecast."""

    method: Literal["blend", "patterns", "model"] = "blend"
    """`blend` uses all that the history shows, `patterns` its fuzzy daily patterns alone, and
    `model` the model's own patterns, whatever the history."""
    weather_file: RelativePath | None = None
    """A table of rain and temperature, past and forecast. It is read again when it changes."""


class CalibrationSettings(Settings):
    """How the model is fitted to the plant's history."""

    nightly: bool = True
    """Whether the daemon fits the model each night. If not, it keeps the version in use."""
    at: TimeOfDay = time(3, 30)
    """When it does so, in site time."""
    days: int = Field(default=7, ge=2, le=60)
    """How many of the latest days a fit uses, the day that it is tested on included."""
