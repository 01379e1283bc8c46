"""What the water in the tanks is good for: how long it would last, and how old it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pumpwright.site.service.supply import Supply
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.supply_graph import SupplyGraph
from pumpwright_adapters.units import M3H_PER_LPS, Floats

if TYPE_CHECKING:
    from pumpwright.model.water_age import AgeModel

ASSUMED_AGE_H = 48.0
"""Of water whose past is not known. The estimate forgets it as the tank turns over."""
_SAMPLES = 12  # in a step: the finest patterns change every five minutes


@dataclass(frozen=True)
class Storage:
    """A site's tanks over some steps, under a known demand. Levels are by edge and tank."""

    graph: SupplyGraph
    hours: Floats
    demand_m3: Floats  # by step and node

    @property
    def direct_m3h(self) -> Floats:
        """By step and tank: the demand that reaches it with no other tank between."""
        return self.graph.served(self.demand_m3, onward=False) / self.hours[:, None]

    @cached_property
    def supply(self) -> Supply:
        tanks = tuple(self.graph.network.tanks.values())
        return Supply(tanks, self.hours, self.graph.served(self.demand_m3))

    def ages_h(self, level_m: Floats, first_h: Mapping[str, float] | None) -> Floats:
        """The age of each tank's water. With no `first_h`, the steps are taken to repeat."""
        tanks = self.graph.network.tanks
        if not tanks:
            return np.zeros_like(level_m)
        known_h = (
            None if first_h is None else np.array([first_h.get(n, ASSUMED_AGE_H) for n in tanks])
        )
        return self._age_model.ages_h(
            self._volumes_m3(level_m), self.demand_m3, self.hours, known_h
        )

    def inflows(self, level_m: Floats, ages_h: Floats, gained_m3: Floats) -> tuple[Floats, Floats]:
        """The m3 that enter each tank in each step, and their age, were the tanks to gain so much.

        Each step begins at these levels and ages. `gained_m3` has a first axis for several cases.
        """
        held_m3 = self._volumes_m3(level_m)[:-1].clip(1e-3)
        maps = self._age_model.step_maps(held_m3, gained_m3, self.demand_m3, self.hours)
        kept = np.diagonal(maps, axis1=-2, axis2=-1).clip(1e-9, 1 - 1e-9)
        after_h = (maps[..., :-1] @ ages_h[:-1, :, None])[..., 0] + maps[..., -1]
        inflow_h = (after_h - kept * (ages_h[:-1] + self.hours[:, None])) / (1 - kept)
        return held_m3 * (1 / kept - 1), inflow_h

    @cached_property
    def _age_model(self) -> "AgeModel":
        from pumpwright.model.water_age import AgeModel  # scipy is slow to import

        return AgeModel(self.graph)

    def _volumes_m3(self, level_m: Floats) -> Floats:
        volume_m3 = np.zeros_like(level_m, dtype=float)
        for index, tank in enumerate(self.graph.network.tanks.values()):
            volume_m3[..., index] = tank.volume_m3(level_m[..., index])
        return volume_m3


def storage_of(
    site: Site,
    edges: Sequence[datetime],
    demand_lps: Mapping[str, Sequence[float] | Floats],
) -> Storage:
    """`demand_lps` is by zone of the site and step. A zone that it lacks follows the model."""
    graph = site.supply_graph
    seconds = np.diff([edge.timestamp() for edge in edges])
    starts_s = np.array([site.model_seconds(edge) for edge in edges[:-1]])
    times_s = starts_s[:, None] + seconds[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    total_lps = np.zeros((len(seconds), len(graph.nodes)))
    for zone, nodes in site.zones.items():
        own_lps = graph.demand_lps(nodes, times_s)
        if zone in demand_lps:
            own_lps *= (demand_lps[zone] / np.maximum(own_lps.sum(axis=1), 1e-9))[:, None]
        total_lps += own_lps
    hours = seconds / 3600
    return Storage(graph, hours, total_lps * M3H_PER_LPS * hours[:, None])
