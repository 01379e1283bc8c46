"""Divides a zone into the parts that pumps and valves separate."""

from collections import defaultdict
from collections.abc import Collection

from pumpwright_adapters.epanet.network import Network

_MAX_DISTRICTS = 8


def districts(network: Network, nodes: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The largest groups of these nodes that pipes alone join, each by its largest consumer.

    There are none if the nodes are all one group.
    """
    neighbours = defaultdict(list)
    for link in network.links.values():
        if link.kind in ("pipe", "check_valve"):
            neighbours[link.start].append(link.end)
            neighbours[link.end].append(link.start)
    drawn_lps = dict.fromkeys(nodes, 0.0)
    for demand in network.demands:
        if demand.node in drawn_lps:
            drawn_lps[demand.node] += max(demand.base_lps, 0.0)
    groups: dict[str, tuple[str, ...]] = {}
    reached: set[str] = set()
    for first in sorted(drawn_lps, key=lambda node: -drawn_lps[node]):
        if first not in reached and drawn_lps[first]:
            joined = [first]
            reached.add(first)
            for node in joined:
                joined += (new := sorted(set(neighbours[node]) - reached))
                reached.update(new)
            groups[first] = tuple(node for node in joined if node in drawn_lps)
    largest = sorted(groups, key=lambda name: -sum(drawn_lps[node] for node in groups[name]))
    return {name: groups[name] for name in largest[:_MAX_DISTRICTS]} if len(groups) > 1 else {}
