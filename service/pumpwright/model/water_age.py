"""Estimates the age of the water in each tank, from levels and demand alone.

The mass balance gives the flows, and a loop shares its flow by the capacity of its pipes. Water
then ages by its time in each pipe, and mixes fully at each node and in each tank:

    junction:  inflow x age = sum of each inflow x (its age + its time in the pipe)
    tank:      (volume + inflow) x age[t + 1] = volume x (age[t] + hours) + the same sum
"""

from math import pi

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from pumpwright_adapters.epanet.network import Link
from pumpwright_adapters.epanet.supply_graph import SupplyGraph
from pumpwright_adapters.units import Floats

_STAGNANT = 1e-3  # with this, water that never moves comes out at a thousand spans old
_MAX_TRAVEL_H = 100.0  # through the pipes of one node, when next to nothing flows
_MAX_UNKNOWNS = 200_000  # in one solve


class AgeModel:
    def __init__(self, graph: SupplyGraph) -> None:
        index, count = graph.nodes, len(graph.nodes)
        self._tanks, links = len(graph.network.tanks), range(len(graph.links))
        self._starts, self._ends = (
            np.array([index[getattr(link, end)] for link in graph.links], dtype=int)
            for end in ("start", "end")
        )
        places = np.append(self._starts, self._ends), np.tile(links, 2).astype(int)
        signs = np.repeat([1.0, -1.0], len(links))
        incidence = coo_array((signs, places), shape=(count, len(links))).tocsr()
        capacity = np.array([_capacity(link) for link in graph.links])
        self._is_source = np.isin(range(count), [index[node] for node in graph.sources])
        self._flow_per_head = diags_array(capacity) @ incidence.T
        grounding = diags_array(np.where(self._is_source, 1e3, 1e-12))
        self._balance = splu((incidence @ self._flow_per_head + grounding).tocsc())
        volumes_m3 = [link.length_m * pi * link.diameter_m**2 / 4 for link in graph.links]
        self._pipe_m3 = np.array(volumes_m3)

    def ages_h(
        self, volume_m3: Floats, demand_m3: Floats, hours: Floats, first_h: Floats | None
    ) -> Floats:
        """By edge and tank, as `volume_m3` is, which may have leading axes for several cases.

        With no `first_h`, it is the age that these steps settle to if they repeat.
        """
        tanks, cases = self._tanks, volume_m3.shape[:-2]
        held_m3 = np.minimum(volume_m3[..., :-1, :], volume_m3[..., 1:, :]).clip(1e-3)
        steps = self.step_maps(held_m3, np.diff(volume_m3, axis=-2), demand_m3, hours)
        maps = [np.broadcast_to(np.eye(tanks, tanks + 1), (*cases, tanks, tanks + 1))]
        for step in np.moveaxis(steps, -3, 0):
            maps.append(step[..., :-1] @ maps[-1] + step * np.eye(1, tanks + 1, tanks))
        whole = np.stack(maps, axis=-3)
        if first_h is None:
            settling = (1 + _STAGNANT) * np.eye(tanks) - maps[-1][..., :-1]
            start_h = np.asarray(np.linalg.solve(settling, maps[-1][..., -1:])[..., None, :, :])
        else:
            start_h = first_h[:, None]
        return np.asarray((whole[..., :-1] @ start_h)[..., 0] + whole[..., -1])

    def step_maps(
        self, held_m3: Floats, gained_m3: Floats, demand_m3: Floats, hours: Floats
    ) -> Floats:
        """For each step, a matrix that gives the tanks' next ages from their ages, and from 1."""
        tanks, cases = self._tanks, gained_m3.shape[:-2]
        used_m3 = np.tile(demand_m3, (*cases, 1, 1))
        used_m3[..., :tanks] += gained_m3
        held_m3, by_step = np.broadcast_to(held_m3, gained_m3.shape), hours[:, None]
        rows = [
            each.reshape(-1, each.shape[-1])
            for each in (held_m3, used_m3, np.tile(by_step, (*cases, 1, 1)))
        ]
        parts = -(-used_m3.size // _MAX_UNKNOWNS)
        batches = zip(*(np.array_split(each, parts) for each in rows), strict=True)
        steps = np.concatenate([self._solve_steps(*batch) for batch in batches])
        return steps.reshape(*cases, len(hours), tanks, tanks + 1)

    def _solve_steps(self, held_m3: Floats, used_m3: Floats, hours: Floats) -> Floats:
        (steps, count), tanks = used_m3.shape, self._tanks
        flow_m3 = (self._flow_per_head @ self._balance.solve(-used_m3.T)).T
        offsets = count * np.arange(steps)[:, None]
        into = (np.where(flow_m3 > 0, self._ends, self._starts) + offsets).ravel()
        out_of = (np.where(flow_m3 > 0, self._starts, self._ends) + offsets).ravel()
        moved_m3 = np.abs(flow_m3)
        travel_h = np.minimum(self._pipe_m3 * hours / (moved_m3 + 1e-9), _MAX_TRAVEL_H)
        size = steps * count
        kept_m3 = np.full((steps, count), 1e-9) + 1e12 * self._is_source
        kept_m3[:, :tanks] = held_m3
        diagonal = kept_m3.ravel() + np.bincount(into, moved_m3.ravel(), size)
        mixing = diags_array(diagonal) - coo_array(
            (moved_m3.ravel(), (into, out_of)), shape=(size, size)
        )
        given = np.zeros((steps, count, tanks + 1))
        given[..., -1] = np.bincount(into, (moved_m3 * travel_h).ravel(), size).reshape(
            steps, count
        )
        given[:, :tanks, -1] += held_m3 * hours
        given[:, range(tanks), range(tanks)] = held_m3
        solved = splu(mixing.tocsc()).solve(given.reshape(size, tanks + 1))
        return np.asarray(solved.reshape(given.shape)[:, :tanks])


def _capacity(link: Link) -> float:
    """Its flow under a given loss of head, by Hazen and Williams. Other links pass water freely."""
    if not link.length_m:
        return 1.0
    return float(max(link.diameter_m**2.63 / link.length_m**0.54, 1e-9))
