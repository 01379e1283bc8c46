"""Stations whose PLC takes one flow or pressure setpoint, and runs the pumps by its own loop."""

from collections.abc import Iterator
from dataclasses import dataclass

from pumpwright.site.schema.site_file import SiteFile
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.signals import Signal

_FLOW_HEADROOM = 1.5  # over the ends of the pumps' curves, for speeds above the rated one


@dataclass(frozen=True)
class StationLoop:
    signal: Signal
    pumps: tuple[str, ...]  # the scheduled ones
    node: str | None  # where the pressure is held; None for a flow
    max_value: float


def station_loops(file: SiteFile, network: Network) -> Iterator[StationLoop]:
    for name, station in file.stations.items():
        pumps = tuple(pump for pump in station.pumps if pump in file.pumps)
        if station.flow_setpoint:
            max_lps = sum(network.pumps[pump].largest_flow_lps or 1e5 for pump in pumps)
            signal = Signal("stations", name, "flow_setpoint")
            yield StationLoop(signal, pumps, None, _FLOW_HEADROOM * max_lps)
        elif station.pressure_setpoint and station.max_pressure_m:
            node = station.pressure_node or network.links[station.pumps[0]].end
            signal = Signal("stations", name, "pressure_setpoint")
            yield StationLoop(signal, pumps, node, station.max_pressure_m)
