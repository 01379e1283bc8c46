"""What a plant's own controls would have used, as its model has it."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from pumpwright_adapters.units import Floats
from pumpwright_simulator.demand import factor_for
from pumpwright_simulator.plant import RunSettings, SimulatedPlant
from pumpwright_simulator.plant_spec import PlantSpec


@dataclass(frozen=True)
class OwnRun:
    """Tuples hold a value per step. `levels_m` and `links` are where the next run starts."""

    energy_kwh: Mapping[str, tuple[float, ...]]  # by pump, at the meter
    leak_m3: tuple[float, ...]
    levels_m: Mapping[str, float]
    links: Mapping[str, float]
    supplied_m3: float  # drawn, spilled, leaked or added to storage
    other_cost: float  # of water that is bought, and of starts


@dataclass(frozen=True)
class _SteppedDemand:
    starts_s: Sequence[int]
    factors: Mapping[str, Sequence[float]]

    def factor(self, zone: str, time_s: int) -> float:
        return self.factors[zone][bisect_right(self.starts_s, time_s) - 1]


def own_controls(
    plant_spec: PlantSpec,
    edges: Sequence[datetime],
    levels_m: Mapping[str, float],
    demand_lps: Mapping[str, Sequence[float | None]],
    links: Mapping[str, float] | None = None,
) -> OwnRun:
    """`demand_lps` holds each zone's mean in each step. Where it has none, the model's applies."""
    edges_s = [round(edge.timestamp()) for edge in edges]
    steps = list(pairwise(edges_s))
    factors = {
        zone: [
            1.0 if lps is None or math.isnan(lps) else factor_for(plant_spec, zone, lps, a, b - a)
            for lps, (a, b) in zip(demand_lps.get(zone, [None] * len(steps)), steps, strict=True)
        ]
        for zone in plant_spec.zones
    }
    free = np.zeros(len(plant_spec.network.pumps))
    run_settings = RunSettings(
        start_s=edges_s[0],
        demand=_SteppedDemand(edges_s[:-1], factors),
        prices=lambda _: free,
        truth=plant_spec.model.adjustments,
        ramp_s=0,
        levels_m=levels_m,
        positions=links,
    )
    with closing(SimulatedPlant(plant_spec, run_settings)) as plant:
        before_m3 = plant_spec.network.stored_m3(plant.levels_m)
        used = np.array([_use(plant, end_s - start_s) for start_s, end_s in steps]).T.tolist()
        return OwnRun(
            energy_kwh=dict(zip(plant_spec.network.pumps, map(tuple, used[:-2]), strict=True)),
            leak_m3=tuple(used[-2]),
            levels_m=plant.levels_m,
            links={link: plant.hydraulics.position(link) for link in plant.hydraulics.links},
            supplied_m3=sum(used[-2] + used[-1])
            + plant_spec.network.stored_m3(plant.levels_m)
            - before_m3,
            other_cost=plant.meter.cost - sum(used[-2]) * plant_spec.leak_price_per_m3,
        )


def _use(plant: SimulatedPlant, seconds: int) -> Floats:
    """Each pump's energy, the leak, and all other water that is used, over the next span."""
    plant.meter.intervals.clear()
    plant.advance(seconds)
    rows = [
        (*each.energy_kwh, each.leak_m3, each.demand_m3 + each.spilled_m3)
        for each in plant.meter.intervals
    ]
    return np.asarray(np.sum(rows, axis=0) if rows else np.zeros(len(plant.instant.speed) + 2))
