"""What control needs to know of a site, worked out once so that a scan stays cheap."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pumpwright.site.document import Fault
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Floats
from pumpwright_adapters.signals import Signal

_BEYOND_WALL_SHARE = 0.05  # of the roof's level: a sensor's zero and span are never exact
_MOST_DEMAND_FACTOR = 20  # times the model's peak; a burst main stays well below it
_RANGES = {
    "speed": (-0.05, 2.5),
    "pressure": (-11.0, 1500.0),
    "flow": (-1e5, 1e6),
    "power": (-1e3, 1e6),
}


@dataclass(frozen=True)
class Move:
    """Running or stopping a pump, or opening or shutting a valve, to move a tank's level."""

    link: str
    on: bool
    effect_lps: float
    only_with: str | None = None  # for a bypass: the pump that it short-circuits


@dataclass(frozen=True)
class Roles:
    """What each pump and valve does for each tank and critical point. Moves are best first."""

    raising: Mapping[str, tuple[Move, ...]] = field(default_factory=dict)
    lowering: Mapping[str, tuple[Move, ...]] = field(default_factory=dict)
    lifting: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a node's pressure
    swing_lps: Mapping[str, float] = field(default_factory=dict)  # a tank's largest net flow
    rated_lps: Mapping[str, float] = field(default_factory=dict)  # a pump's, at its top speed
    rated_kw: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Actuator:
    """A scheduled pump or valve. Its value is a speed (0 is off), 1 or 0, or a setting in m."""

    name: str
    kind: Literal["pump", "switch", "prv"]
    low: float
    high: float
    usual: float  # as the model has it
    switch: Signal | None  # `run` or `open`
    setpoint: Signal | None  # `setpoint` or `setting`
    speed: Signal | None = None
    flow: Signal | None = None
    power: Signal | None = None
    available: Signal | None = None
    always_on: bool = False
    min_run_s: float = 0.0
    min_rest_s: float = 0.0
    max_starts: float = math.inf

    def nearest(self, value: float) -> float:
        """The allowed value that is nearest to this one."""
        if value <= 0 and self.kind != "prv":
            return 0.0
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class Vessel:
    name: str
    level: Signal | None
    floor_m: float
    roof_m: float
    area_m2: float
    initial_m: float
    limits_m: tuple[float, float]
    closes: bool  # an altitude valve shuts its inlet at the roof
    swing_mps: float  # the fastest that pumps and demand move its level
    steered: bool  # some scheduled pump or valve moves its level

    @property
    def height_m(self) -> float:
        return self.roof_m - self.floor_m


@dataclass(frozen=True)
class Layout:
    site: Site
    roles: Roles
    actuators: Mapping[str, Actuator]
    vessels: Mapping[str, Vessel]
    nodes: Mapping[str, tuple[Signal, float]]  # with a pressure tag: that, and the least allowed
    ranges: Mapping[Signal, tuple[float, float]]  # what each tag may believably read
    steady_zones: frozenset[str]  # whose demand the model holds constant
    scan_s: float


def lay_out(site: Site, roles: Roles) -> Layout:
    file = site.settings
    actuators = [*(_pump(site, n) for n in file.pumps), *(_valve(site, n) for n in file.valves)]
    return Layout(
        site=site,
        roles=roles,
        actuators={each.name: each for each in actuators},
        vessels={name: _vessel(site, roles, name) for name in site.tanks},
        nodes={
            name: (signal, site.min_pressure_m(name))
            for name in file.nodes
            if (signal := _tag(site, "nodes", name, "pressure"))
        },
        ranges={signal: _range(site, signal) for signal in site.tags},
        steady_zones=frozenset(z for z in site.zones if not np.ptp(_day_lps(site, z))),
        scan_s=file.control.scan_seconds,
    )


def missing_levels(layout: Layout) -> Iterator[Fault]:
    """What the site lacks to be run in any mode."""
    if not layout.site.tags:
        yield (), "it has no tags to read; add [connections], or try it with `pumpwright demo`"
        return
    for name, vessel in layout.vessels.items():
        if vessel.steered and vessel.level is None:
            yield ("tanks", name), "the scheduled pumps move this tank; give it a `level` tag"


def missing_commands(layout: Layout) -> Iterator[Fault]:
    """What the site lacks to be run in auto mode."""
    for name, each in layout.actuators.items():
        group = "pumps" if each.kind == "pump" else "valves"
        if each.setpoint is None and each.low < each.high:
            key = "setpoint" if each.kind == "pump" else "setting"
            yield (group, name), f"auto mode cannot vary it; give it a `{key}` tag"
        elif each.setpoint is None and each.switch is None:
            key = {"pump": "run", "switch": "open", "prv": "setting"}[each.kind]
            yield (group, name), f"auto mode cannot command it; give it the tag `{key}`"


def _tag(site: Site, group: str, id: str, name: str) -> Signal | None:
    return signal if (signal := Signal(group, id, name)) in site.tags else None


def _pump(site: Site, name: str) -> Actuator:
    pump = site.settings.pumps[name]
    keys = ("run", "setpoint", "speed", "flow", "power", "available")
    run, setpoint, speed, flow, power, available = (_tag(site, "pumps", name, k) for k in keys)
    return Actuator(
        name=name,
        kind="pump",
        low=pump.min_speed,
        high=pump.max_speed,
        usual=pump.max_speed * (site.network.links[name].initially_open or pump.always_on),
        switch=run,
        setpoint=setpoint,
        speed=speed,
        flow=flow,
        power=power,
        available=available,
        always_on=pump.always_on,
        min_run_s=pump.min_run_minutes * 60,
        min_rest_s=pump.min_rest_minutes * 60,
        max_starts=math.inf if pump.max_starts_per_day is None else pump.max_starts_per_day,
    )


def _valve(site: Site, name: str) -> Actuator:
    valve, link = site.settings.valves[name], site.network.links[name]
    if valve.min_setting_m is None or valve.max_setting_m is None:
        command = _tag(site, "valves", name, "open")
        return Actuator(name, "switch", 1.0, 1.0, float(link.initially_open), command, None)
    low_m, high_m = valve.min_setting_m, valve.max_setting_m
    usual_m = min(max(link.initial_setting, low_m), high_m)
    return Actuator(
        name, "prv", low_m, high_m, usual_m, None, _tag(site, "valves", name, "setting")
    )


def _vessel(site: Site, roles: Roles, name: str) -> Vessel:
    tank = site.network.tanks[name]
    unknown_lps = (tank.roof_m - tank.floor_m) * tank.area_m2 / 3.6  # the whole tank in an hour
    return Vessel(
        name=name,
        level=_tag(site, "tanks", name, "level"),
        floor_m=tank.floor_m,
        roof_m=tank.roof_m,
        area_m2=tank.area_m2,
        initial_m=tank.initial_level_m,
        limits_m=site.level_limits_m(name),
        closes=site.tanks[name].altitude_valve,
        swing_mps=roles.swing_lps.get(name, unknown_lps) / 1000 / tank.area_m2,
        steered=bool(roles.raising.get(name)),
    )


def _day_lps(site: Site, zone: str) -> Floats:
    return site.network.demand_lps(site.zones[zone], range(0, 86400, 1800))


def _range(site: Site, signal: Signal) -> tuple[float, float]:
    if signal.name == "level":
        roof_m = site.network.tanks[signal.id].roof_m
        return -_BEYOND_WALL_SHARE * roof_m, (1 + _BEYOND_WALL_SHARE) * roof_m
    if signal.name == "demand":
        most_lps = _MOST_DEMAND_FACTOR * max(float(_day_lps(site, signal.id).max()), 1.0)
        return -0.001 * most_lps, most_lps
    return _RANGES.get(signal.name, (-math.inf, math.inf))
