"""Joins the real control code to a simulated plant, in one process and in simulated time."""

import logging
from collections.abc import Mapping
from datetime import datetime, timedelta

from pumpwright.site.site import Site
from pumpwright.studies.rigging import changed, rigged
from pumpwright_adapters.signals import Reading, Signal
from pumpwright_simulator.plant import SimulatedPlant

# With no handler, Python would print every simulated alarm, undated, among a study's own output.
logging.getLogger("pumpwright.audit").addHandler(logging.NullHandler())


class PlantClock:
    """The controller's clock. It moves only when the plant does."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant
        self.error = timedelta()  # of the date, which the monotonic count does not share

    def now(self) -> datetime:
        return self._plant.now + self.error

    def monotonic(self) -> float:
        return float(self._plant.time_s - self._plant.conditions.start_s)


class DirectLink:
    """A link with no protocol in between."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self.plant = plant

    async def read(self) -> Mapping[Signal, Reading]:
        return self.plant.read()

    def writer(self) -> "DirectLink":
        return self

    async def write(self, values: Mapping[Signal, float]) -> Mapping[Signal, str]:
        for signal, value in values.items():
            self.plant.write(signal, value)
        return {}


def scanned_every(site: Site, scan_s: int) -> Site:
    """For simulated time, in which scans are further apart than any real watchdog allows."""
    control = {"scan_seconds": scan_s, "webhook": None, "webhook_env": None}
    return changed(site, control=control, simulation={"watchdog_seconds": None}, historian=None)


def for_direct_link(site: Site, scan_s: int) -> Site:
    return scanned_every(rigged(site, "modbus"), scan_s)


def to_next_scan(plant: SimulatedPlant, scan_s: int) -> None:
    plant.advance(scan_s - (plant.time_s - plant.conditions.start_s) % scan_s)
