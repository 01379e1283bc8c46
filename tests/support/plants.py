"""Simulated plants for tests."""

from datetime import date

from pumpwright.studies.simulation.plant_factory import simulated_plant
from pumpwright.studies.simulation.simulated_site import wire_to_simulator
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.signals import HEARTBEAT, Signal
from pumpwright_simulator.faults import Fault
from tests.support.sites import make_site

DAY = date(2027, 1, 4)
EXACT = {"mismatch": 0, "noise": 0}


def make_plant(folder, name="salvador", faults=(), **tables):
    """Each fault is (kind, from, until, target, size), in seconds from the start."""
    site = wire_to_simulator(make_site(folder, name, **tables), "modbus")
    start = site.time_zero(DAY)
    timed = [Fault(*fault).later(int(start.timestamp())) for fault in faults]
    return simulated_plant(site, load_tariffs(site), start, faults=timed)


def command(plant, seconds, **speeds):
    """Holds pumps at these speeds, with a heartbeat every 20 s."""
    for _ in range(seconds // 20):
        for pump, speed in speeds.items():
            plant.write(Signal("pumps", pump, "setpoint"), speed)
            plant.write(Signal("pumps", pump, "run"), float(speed > 0))
        plant.write(HEARTBEAT, plant.read()[HEARTBEAT].value + 1)
        plant.advance(20)


def shown(plant, name):
    parts = name.split(".")
    return plant.read()[Signal(parts[0], "".join(parts[1:-1]), parts[-1])].value
