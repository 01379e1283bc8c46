"""A zone's demand from its meter, or from the water that enters, leaves and is stored.

The network is cut at every pump whose flow is measured, and at every link that never opens. The
pieces that hold a zone's junctions are its district, and over any interval

    the district's demand = flow in - flow out - growth of its tanks' volume / time.

Metered zones in the same district are subtracted. What is left includes the other leaks.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Tank
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.units import Floats

LITRES_PER_M3 = 1000


@dataclass(frozen=True)
class Balance:
    """The flows and tanks that bound a zone. A metered zone has its meter alone."""

    flows: Mapping[Signal, int]  # 1 adds to the demand, -1 takes from it
    tanks: Mapping[str, Tank]
    leak_share: float = 0.0  # of the network's leaks: those that `demand_lps` includes

    @property
    def signals(self) -> tuple[Signal, ...]:
        return (*self.flows, *(Signal("tanks", tank, "level") for tank in self.tanks))

    def demand_lps(
        self,
        means: Mapping[Signal, ArrayLike],
        levels_before_m: Mapping[str, ArrayLike],
        levels_after_m: Mapping[str, ArrayLike],
        seconds: ArrayLike,
    ) -> Floats:
        """The mean demand over intervals, from their mean flows and the levels at their ends.

        NaN where any input is NaN or absent. Noise can make it negative; clipping that would bias
        the mean of several intervals.
        """
        net_lps = sum(
            sign * np.asarray(means.get(signal, np.nan), dtype=float)
            for signal, sign in self.flows.items()
        )
        stored_m3 = sum(
            tank.volume_m3(levels_after_m.get(name, np.nan))
            - tank.volume_m3(levels_before_m.get(name, np.nan))
            for name, tank in self.tanks.items()
        )
        return np.asarray(net_lps - LITRES_PER_M3 * stored_m3 / np.asarray(seconds, dtype=float))


@dataclass(frozen=True)
class NoBalance:
    """The signals do not give this zone's demand."""

    reason: str


def zone_balances(site: Site, measured: Collection[Signal]) -> dict[str, Balance | NoBalance]:
    """How each zone's demand follows from the `measured` signals, or what is lacking."""
    return {zone: _balance_or_remedy(site, zone, set(measured)) for zone in site.zones}


def _meter(zone: str) -> Signal:
    return Signal("zones", zone, "demand")


def _flow(pump: str) -> Signal:
    return Signal("pumps", pump, "flow")


def _balance_or_remedy(site: Site, zone: str, measured: set[Signal]) -> Balance | NoBalance:
    if _meter(zone) in measured:
        return Balance({_meter(zone): 1}, {})
    found = _balance(site, zone, measured)
    if isinstance(found, NoBalance):
        found = _balance(site, zone, measured | {_flow(pump) for pump in site.settings.pumps})
    if isinstance(found, NoBalance):
        return NoBalance(f"zone {zone} {found.reason}; measure {_meter(zone)}")
    if lacking := [str(signal) for signal in found.signals if signal not in measured]:
        return NoBalance(
            f"the balance of zone {zone} lacks {', '.join(lacking)}; "
            f"measure that, or {_meter(zone)}"
        )
    return found


def _balance(site: Site, zone: str, measured: set[Signal]) -> Balance | NoBalance:
    network = site.network
    cuts = [pump for pump in network.links if _flow(pump) in measured]
    district = _district(site, zone, cuts)
    inflows = [demand.node for demand in network.demands if demand.base_lps < 0]
    if sources := [node for node in (*network.reservoirs, *inflows) if node in district]:
        return NoBalance(f"takes water from {sources[0]} by a way that has no flow meter")
    others = [z for z, nodes in site.zones.items() if z != zone and district.intersection(nodes)]
    if unmetered := [other for other in others if _meter(other) not in measured]:
        return NoBalance(f"has no measured flow between it and zone {unmetered[0]}")
    if strays := district.intersection(network.consumers).difference(*site.zones.values()):
        return NoBalance(f"has no measured flow between it and {min(strays)}, which is in no zone")
    signs = {
        _flow(pump): (network.links[pump].end in district) - (network.links[pump].start in district)
        for pump in cuts
    }
    flows = {signal: sign for signal, sign in signs.items() if sign}
    tanks = {name: tank for name, tank in network.tanks.items() if name in district}
    if not flows and not tanks:
        return NoBalance("is not joined to any pump or tank by a hydraulic model")
    flows |= {_meter(other): -1 for other in others}
    return Balance(flows, tanks, _leak_share(site, district, others))


def _leak_share(site: Site, district: set[str], metered: list[str]) -> float:
    """Of the leaks in a district, less those behind these zones' meters."""
    if not site.model.has_leaks:
        return 0.0
    inside = site.network.junction_indexes(district.intersection(site.network.junctions))
    for zone in metered:
        inside = np.setdiff1d(inside, site.leaks.junctions[zone])
    return site.leaks.share(inside)


def _district(site: Site, zone: str, cuts: Collection[str]) -> set[str]:
    """The nodes that unmeasured water can reach from a zone, and the whole of any zone met."""
    pairs = [
        (link.start, link.end)
        for name, link in site.network.links.items()
        if name not in cuts and _may_open(site, name)
    ]
    pairs += [pair for nodes in site.zones.values() for pair in pairwise(nodes)]
    neighbours: defaultdict[str, set[str]] = defaultdict(set)
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    district: set[str] = set()
    edge = set(site.zones[zone])
    while edge:
        district |= edge
        edge = {near for node in edge for near in neighbours[node]} - district
    return district


def _may_open(site: Site, name: str) -> bool:
    link = site.network.links[name]
    return (
        link.initially_open
        or link.kind == "pump"
        or name in site.network.controlled_links
        or name in site.settings.valves
    )
