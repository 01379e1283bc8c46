"""What the town draws at an instant: its usual demand, and what faults add to that."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.units import DAY_S, HOUR_S
from pumpwright_simulator.demand import DemandSource
from pumpwright_simulator.faults import Fault, FaultKind, severity
from pumpwright_simulator.plant_spec import PlantSpec

SLOT_S = 300  # demand and prices change only on multiples of this
_LARGEST_BURST = 0.4  # as a share of its zone's demand
_LARGEST_RISE = 0.4  # of all demand, in a heat wave
_LATEST_PATTERN_S = 3 * HOUR_S
_NO_DEMAND_LPS = 1e-9

DemandFactors = Mapping[tuple[str, ...], float]
"""On the model's demand, by group of nodes. A later group takes the place of an earlier one."""


class Consumers:
    def __init__(self, plant_spec: PlantSpec, demand: DemandSource, truth: Adjustments) -> None:
        self._plant_spec, self._demand, self._truth = plant_spec, demand, truth
        self._case: tuple[int, Sequence[Fault]] | None = None
        self._factors: DemandFactors = {}

    def factors(self, time_s: int, faults: Sequence[Fault]) -> DemandFactors:
        """`faults` are those that are active."""
        if (case := (time_s // SLOT_S, faults)) != self._case:
            factors = {}
            for zone, nodes in self._plant_spec.zones.items():
                factors[nodes] = factor = self._zone_factor(zone, time_s, faults)
                for node, lps in self._fires_lps(zone, faults).items():
                    factors[(node,)] = factor + self._fire_factor(node, lps, time_s)
            self._case, self._factors = case, factors
        return self._factors

    def metered_lps(self, zone: str, drawn_lps: float, faults: Sequence[Fault]) -> float:
        """What the zone's meter sees of all that is drawn there: a fire, and no burst."""
        fire_lps = min(sum(self._fires_lps(zone, faults).values()), drawn_lps)
        return (drawn_lps - fire_lps) / _burst_factor(zone, faults) + fire_lps

    def _zone_factor(self, zone: str, time_s: int, faults: Sequence[Fault]) -> float:
        factor = self._demand.factor(zone, time_s) * _burst_factor(zone, faults)
        factor *= 1 + _LARGEST_RISE * severity(faults, FaultKind.DEMAND_HIGH)
        if late := severity(faults, FaultKind.DEMAND_LATE):
            nodes = self._plant_spec.zones[zone]
            late_s = round(late * _LATEST_PATTERN_S / SLOT_S) * SLOT_S
            if (now_lps := self._model_lps(nodes, time_s)) > _NO_DEMAND_LPS:
                factor *= self._model_lps(nodes, time_s - late_s) / now_lps
        return factor

    def _fires_lps(self, zone: str, faults: Sequence[Fault]) -> dict[str, float]:
        return {
            fault.target: abs(fault.size) * self._mean_lps
            for fault in faults
            if fault.kind is FaultKind.FIRE and fault.target in self._plant_spec.zones[zone]
        }

    def _fire_factor(self, node: str, fire_lps: float, time_s: int) -> float:
        """A junction cannot draw while the model's pattern for it is 0."""
        usual_lps = self._model_lps([node], time_s) * self._truth.node_demand.get(node, 1.0)
        return fire_lps / usual_lps if usual_lps > _NO_DEMAND_LPS else 0.0

    def _model_lps(self, nodes: Iterable[str], time_s: int) -> float:
        model_s = self._plant_spec.model_seconds(time_s)
        return float(self._plant_spec.network.demand_lps(list(nodes), model_s))

    @cached_property
    def _mean_lps(self) -> float:
        network = self._plant_spec.network
        return float(network.demand_lps(network.consumers, np.arange(0, DAY_S, SLOT_S)).mean())


def _burst_factor(zone: str, faults: Iterable[Fault]) -> float:
    return 1 + _LARGEST_BURST * severity(faults, FaultKind.BURST, zone)
