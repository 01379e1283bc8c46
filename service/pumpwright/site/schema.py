"""The site file as a whole."""

from typing import Self

from pydantic import Field, model_validator

from pumpwright.site.calibration import Calibrating
from pumpwright.site.equipment import Node, Pump, Source, Station, Tank, Valve, Zone
from pumpwright.site.forecast import Forecasting
from pumpwright.site.operation import Control, Handover
from pumpwright.site.planning import Leakage, Planning
from pumpwright.site.simulation import Simulation
from pumpwright.site.tariff import Tariff
from pumpwright.site.values import TimezoneName, Weekday
from pumpwright.site.web import Web
from pumpwright_adapters.influx.settings import Historian
from pumpwright_adapters.protocols import AnyConnection
from pumpwright_adapters.settings import RelativePath, Settings
from pumpwright_adapters.store.settings import Retention


class Identity(Settings):
    """Which plant this is, and where."""

    name: str = Field(min_length=1)
    """Shown on the page, and the `site` tag in the historian."""
    model: RelativePath | None = None
    """The EPANET file."""
    learned_model: RelativePath | None = None
    """In place of `model`: the file that `pumpwright learn` writes."""
    timezone: TimezoneName = "UTC"
    """The zone of tariffs, demand habits and display, such as `Europe/Lisbon`."""
    currency: str = ""
    """A label for costs."""
    country: str | None = None
    """Whose public holidays apply, such as `PT` or `DE-BY`."""
    model_weekday: Weekday | None = None
    """For week-long patterns: the day of the model's time zero. Otherwise its first day repeats."""

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if (self.model is None) == (self.learned_model is None):
            raise ValueError("give either `model`, an EPANET file, or `learned_model`")
        return self


class SiteFile(Settings):
    site: Identity
    tariff: Tariff
    planning: Planning = Planning()
    forecast: Forecasting = Forecasting()
    leakage: Leakage | None = None
    # An empty table, not a Control, so that its default paths count from the site file too.
    control: Control = Field(default_factory=dict)  # type: ignore[assignment]
    calibration: Calibrating = Calibrating()
    handover: Handover = Handover()
    simulation: Simulation = Simulation()
    web: Web = Web()
    historian: Historian | None = None
    store: Retention = Retention()
    connections: dict[str, AnyConnection] = Field(default_factory=dict)
    pumps: dict[str, Pump] = Field(default_factory=dict)
    valves: dict[str, Valve] = Field(default_factory=dict)
    tanks: dict[str, Tank] = Field(default_factory=dict)
    nodes: dict[str, Node] = Field(default_factory=dict)
    zones: dict[str, Zone] = Field(default_factory=dict)
    stations: dict[str, Station] = Field(default_factory=dict)
    sources: dict[str, Source] = Field(default_factory=dict)
