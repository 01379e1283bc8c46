"""The network as the page draws it. A model with no coordinates is laid out by its links."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pumpwright.site.site import Site
from pumpwright_adapters.epanet.design.coordinates import Drawing, Spot, read_drawing
from pumpwright_adapters.epanet.network import Network

_WIDTH, _MAX_HEIGHT = 1000.0, 620.0
_DRAWN_SHARE = 0.9  # of the nodes: with fewer coordinates, a drawing would mislead
_ROW_GAP = 0.45  # of the gap between columns


@dataclass(frozen=True)
class NetworkMap:
    """Spots count from the top left corner."""

    width: float
    height: float
    is_schematic: bool
    links: tuple[tuple[Spot, ...], ...]
    nodes: Mapping[str, Spot]
    reservoirs: tuple[str, ...]
    pumps: Mapping[str, Spot]
    stations: Mapping[str, tuple[str, ...]]


def network_map(site: Site) -> NetworkMap:
    network = site.network
    drawing = Drawing({}, {}) if site.learned else read_drawing(site.model)
    count = len(network.junctions) + len(network.tanks) + len(network.reservoirs)
    is_schematic = len(set(drawing.nodes.values())) < 2 or len(drawing.nodes) < _DRAWN_SHARE * count
    drawing = Drawing(_schematic(network), {}) if is_schematic else drawing
    spots = np.array(
        [*drawing.nodes.values(), *(s for each in drawing.bends.values() for s in each)]
    )
    (left, bottom), (right, top) = spots.min(axis=0).tolist(), spots.max(axis=0).tolist()
    scale = min(_WIDTH / max(right - left, 1e-9), _MAX_HEIGHT / max(top - bottom, 1e-9))

    def placed(spot: Spot) -> Spot:
        return round((spot[0] - left) * scale, 1), round((top - spot[1]) * scale, 1)

    nodes = {name: placed(spot) for name, spot in drawing.nodes.items()}
    links = {
        name: (nodes[link.start], *map(placed, drawing.bends.get(name, ())), nodes[link.end])
        for name, link in network.links.items()
        if link.start in nodes and link.end in nodes
    }
    return NetworkMap(
        *placed((right, bottom)),
        is_schematic=is_schematic,
        links=tuple(links.values()),
        nodes=nodes,
        reservoirs=tuple(name for name in network.reservoirs if name in nodes),
        pumps={name: _middle(links[name]) for name in site.settings.pumps if name in links},
        stations={name: station.pumps for name, station in site.settings.stations.items()},
    )


def _middle(path: tuple[Spot, ...]) -> Spot:
    (x0, y0), (x1, y1) = path[(len(path) - 1) // 2], path[len(path) // 2]
    return (x0 + x1) / 2, (y0 + y1) / 2


def _schematic(network: Network) -> dict[str, Spot]:
    """A column for each step away from the sources."""
    neighbours = defaultdict(list)
    for link in network.links.values():
        neighbours[link.start].append(link.end)
        neighbours[link.end].append(link.start)
    columns, order = dict.fromkeys(network.reservoirs, 0), list(network.reservoirs)
    for node in order:
        for other in (each for each in neighbours[node] if each not in columns):
            columns[other] = columns[node] + 1
            order.append(other)
    columns |= {name: 1 for name in network.tanks if name not in columns}
    sizes, used, spots = Counter(columns.values()), Counter[int](), {}
    for node, column in columns.items():
        spots[node] = float(column), _ROW_GAP * ((sizes[column] - 1) / 2 - used[column])
        used[column] += 1
    return spots
