"""The pumps and valves that Pumpwright controls, in one form, with their operating limits."""

import math
from dataclasses import dataclass, field

from pumpwright.site.site import Site
from pumpwright_adapters.epanet.engine import ControlKind

MIN_FLOW_SHARE = 0.1  # of the curve's largest flow at that speed; below it a pump overheats


@dataclass(frozen=True)
class Actuator:
    """Its value is a speed (0 is off), 1 or 0 for a switch, or a pressure setting in m.

    Two actuators are equal if they have the same limits.
    """

    name: str = field(compare=False)
    kind: ControlKind
    low: float = 1.0  # the range of its value while it is on
    high: float = 1.0
    default: float = field(default=0.0, compare=False)  # its value in the model
    always_on: bool = False
    max_change: float = math.inf
    max_starts: float = math.inf
    start_cost: float = 0.0
    min_run_s: float = 0.0
    min_rest_s: float = 0.0
    min_flow_lps: float = 0.0
    thermal_min_flow_lps: float = 0.0  # at rated speed
    max_flow_lps: float = math.inf

    def clamp(self, value: float) -> float:
        """The allowed value that is nearest to this one."""
        if value <= 0 and self.kind != "prv":
            return 0.0
        return min(max(value, self.low), self.high)


def actuators_of(site: Site) -> list[Actuator]:
    """In the order of `Site.scheduled`."""
    return [(_pump if kind == "pump" else _valve)(site, n) for n, kind in site.scheduled.items()]


def _pump(site: Site, name: str) -> Actuator:
    pump, network = site.settings.pumps[name], site.network
    return Actuator(
        name=name,
        kind="pump",
        low=pump.min_speed,
        high=pump.max_speed,
        default=pump.max_speed * (network.links[name].initially_open or pump.always_on),
        always_on=pump.always_on,
        max_change=pump.max_speed_change or math.inf,
        max_starts=site.max_starts(name),
        start_cost=pump.start_cost,
        min_run_s=pump.min_run_minutes * 60,
        min_rest_s=pump.min_rest_minutes * 60,
        min_flow_lps=pump.min_flow_lps or 0.0,
        thermal_min_flow_lps=max(MIN_FLOW_SHARE * network.pumps[name].largest_flow_lps, 1e-3),
        max_flow_lps=pump.max_flow_lps or math.inf,
    )


def _valve(site: Site, name: str) -> Actuator:
    valve, link = site.settings.valves[name], site.network.links[name]
    if valve.min_setting_m is None or valve.max_setting_m is None:
        return Actuator(name, "switch", default=float(link.initially_open))
    low_m, high_m = valve.min_setting_m, valve.max_setting_m
    default_m = min(max(link.initial_setting, low_m), high_m)
    return Actuator(
        name, "prv", low_m, high_m, default_m, max_change=valve.max_change_m or math.inf
    )
