"""What the town really draws, as a factor on the model's patterns.

A demand holds no state, so every plant that is given it sees the same town.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from random import Random
from typing import Protocol

import numpy as np

from pumpwright_adapters.signals import Signal
from pumpwright_adapters.units import HOUR_S
from pumpwright_simulator.plant_spec import PlantSpec

_ZONE_SPREAD, _DAY_SPREAD, _HOUR_SPREAD = 0.03, 0.03, 0.06
_SAMPLES = 12  # the finest patterns change every five minutes


class DemandSource(Protocol):
    def factor(self, zone: str, time_s: int) -> float:
        """It may change only on a multiple of five minutes."""


@dataclass(frozen=True)
class SeededDemand:
    """Each zone is a little off the model for good, and further off by the day and by the hour."""

    start_s: int
    seed: int
    strength: float = 1.0

    def factor(self, zone: str, time_s: int) -> float:
        hour = time_s // HOUR_S - self.start_s // HOUR_S
        off = (
            _ZONE_SPREAD * self._draw(zone)
            + _DAY_SPREAD * self._draw(f"{zone} day {hour // 24}")
            + _HOUR_SPREAD * self._draw(f"{zone} hour {hour}")
        )
        return 1 + self.strength * off

    def _draw(self, what: str) -> float:
        return _uniform(f"demand {self.seed} {what}")


@lru_cache(maxsize=4096)  # each solve asks again, and seeding a generator is slow
def _uniform(seed: str) -> float:
    return Random(seed).uniform(-1, 1)


@dataclass(frozen=True)
class RecordedDemand:
    """Hourly flows from `start_s`. Outside them, and in other zones, the model's own apply."""

    plant_spec: PlantSpec
    start_s: int
    hourly_lps: Mapping[str, Sequence[float]]

    def factor(self, zone: str, time_s: int) -> float:
        hour, flows_lps = (time_s - self.start_s) // HOUR_S, self.hourly_lps.get(zone, ())
        if not 0 <= hour < len(flows_lps):
            return 1.0
        return factor_for(self.plant_spec, zone, flows_lps[hour], self.start_s + hour * HOUR_S)


def flow_for(plant_spec: PlantSpec, zone: str, factor: float, start_s: int) -> float:
    """The zone's mean demand in an hour, as it is recorded: a meter reads its leaks too."""
    drawn_lps, leak_lps = _model_lps(plant_spec, zone, start_s, HOUR_S)
    return drawn_lps * factor + leak_lps


def factor_for(
    plant_spec: PlantSpec, zone: str, flow_lps: float, start_s: int, span_s: int = HOUR_S
) -> float:
    """What gives the zone this recorded flow. It cannot draw when the model's pattern is 0."""
    drawn_lps, leak_lps = _model_lps(plant_spec, zone, start_s, span_s)
    return max(flow_lps - leak_lps, 0.0) / drawn_lps if drawn_lps > 1e-9 else 1.0


def _model_lps(plant_spec: PlantSpec, zone: str, start_s: int, span_s: int) -> tuple[float, float]:
    """The means of what a zone draws in the model, and of the leaks behind its meter, if any."""
    times = plant_spec.model_seconds(start_s) + span_s * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    is_metered = Signal("zones", zone, "demand") in plant_spec.signals
    leak_lps = float(plant_spec.leaks.usual_lps(zone, times).mean()) if is_metered else 0.0
    return float(plant_spec.network.demand_lps(plant_spec.zones[zone], times).mean()), leak_lps
