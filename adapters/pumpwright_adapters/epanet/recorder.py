"""Collects the results of many solves, and converts them all at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pumpwright_adapters.epanet import toolkit as en
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.epanet.project import Project, Units, link_index, node_index
from pumpwright_adapters.units import Floats

_ABSURD_KW_PER_LPS_M = 2.0  # 200 times the power that water takes


@dataclass(frozen=True)
class Records:
    """A row per solve, in the network's order."""

    level_m: Floats
    inflow_lps: Floats
    power_kw: Floats
    flow_lps: Floats
    source_lps: Floats
    link_lps: Floats  # through the links that were asked for


class Recorder:
    """On a small network, converting each solve's results takes longer than the solve."""

    def __init__(
        self,
        project: Project,
        network: Network,
        sources: Sequence[str],
        links: Sequence[str],
        drives: Floats,
    ) -> None:
        self._drives = drives
        # A pump that draws from nodes that are cut off shows a lift of millions of metres.
        largest = [
            max((lps * m for lps, m in p.head_curve), default=0) for p in network.pumps.values()
        ]
        self._absurd_kw = np.array([each * _ABSURD_KW_PER_LPS_M or np.inf for each in largest])
        self._units = Units.of(project)
        tanks = [node_index(project, name) for name in network.tanks]
        pumps = [link_index(project, name) for name in network.pumps]
        reservoirs = [node_index(project, name) for name in sources]
        parts = (
            (False, tanks, en.HEAD),
            (False, tanks, en.DEMAND),
            (True, pumps, en.ENERGY),
            (True, pumps, en.FLOW),
            (False, reservoirs, en.DEMAND),
            (True, [link_index(project, name) for name in links], en.FLOW),
        )
        wanted = [(is_link, i, code) for is_link, indexes, code in parts for i in indexes]
        self._read, self._count = en.reader(project, wanted), len(wanted)
        ends = np.cumsum([0, *(len(indexes) for _, indexes, _ in parts)]).tolist()
        self._parts = list(map(slice, ends, ends[1:]))
        self._datum_m = np.array([tank.elevation_m for tank in network.tanks.values()])
        self._elevation_m = np.array(list(network.junctions.values()))
        self._nodes = en.AllValues(project)
        self._rows: list[list[float]] = []
        self._heads: list[Floats] = []

    def take(self) -> None:
        """Notes the last solve's levels, flows and powers."""
        self._rows.append(self._read())

    def take_pressures(self) -> None:
        self._heads.append(self._nodes(en.HEAD)[: len(self._elevation_m)].copy())

    def last_level_m(self, tank: int) -> float:
        return float(self._rows[-1][tank] * self._units.m - self._datum_m[tank])

    def records(self) -> Records:
        """All that `take` has noted since this was last called."""
        rows, self._rows = np.array(self._rows).reshape(len(self._rows), self._count), []
        head, inflow, power, flow, source, link = (rows[:, part] for part in self._parts)
        lps = self._units.lps
        level_m = head * self._units.m - self._datum_m
        power = np.where(power > self._absurd_kw, 0.0, power)
        power_kw, source_lps = power / self._drives, np.maximum(-source * lps, 0)
        return Records(level_m, inflow * lps, power_kw, flow * lps, source_lps, link * lps)

    def pressures_m(self) -> Floats:
        """All that `take_pressures` has noted since this was last called, by solve and junction."""
        heads, self._heads = np.array(self._heads).reshape(-1, len(self._elevation_m)), []
        return np.asarray(heads * self._units.m - self._elevation_m)
