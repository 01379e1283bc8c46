"""What a fit may change: each unknown is the logarithm of a factor on a group of present values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.calibration.districts import districts
from pumpwright.calibration.playback import Stage
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.network import Floats


@dataclass(frozen=True)
class Kind:
    """`low` and `high` bound the factor on the user's own value."""

    name: str
    field: str  # of `Adjustments`; empty if it changes only what a meter reads
    words: str
    pull: float  # the standard deviation of the pull towards the present value
    low: float
    high: float
    least: float = 0.0  # a smaller change is more likely the method's error than the plant's

    @property
    def on_evidence(self) -> bool:
        """Whether it is left alone unless the history clearly speaks for a change."""
        return self.least > 0


HEAD = Kind("head", "pump_head", "head of pump {}", 0.1, 0.55, 1.3)
EFFICIENCY = Kind("efficiency", "pump_efficiency", "efficiency of pump {}", 0.1, 0.5, 1.3)
DEMAND = Kind("demand", "node_demand", "demand of zone {}", 0.2, 0.3, 3.0)
CAPACITY = Kind("capacity", "pump_flow", "capacity of pump {}", 0.05, 0.7, 1.3, 0.012)
UNMETERED = Kind("unmetered", "unmetered_demand", "unmetered use in {}", 0.05, 0.7, 1.6, 0.008)
DISTRICT = Kind("district", "node_demand", "demand around node {}", 0.1, 0.3, 3.0, 0.01)
METERED_DISTRICT = replace(DISTRICT, field="unmetered_demand", low=0.5, high=2.0)
LEAKS = Kind("leaks", "leak_factor", "leaks of {}", 0.5, 0.05, 10.0, 0.02)
METER = Kind("flow_meter", "", "flow meter of pump {}", 0.03, 0.8, 1.25, 0.012)
ROUGHNESS = {
    formula: Kind("roughness", "pipe_roughness", "roughness of {}", pull, low, high, pull / 12)
    for formula, pull, low, high in (
        ("H-W", 0.25, 0.3, 1.4),
        ("D-W", 1.5, 0.05, 200.0),
        ("C-M", 0.25, 0.7, 3.0),
    )
}


@dataclass(frozen=True)
class Unknown:
    kind: Kind
    id: str
    members: tuple[str, ...]  # the pumps, pipes or nodes that it scales

    def __str__(self) -> str:
        return self.kind.words.format(self.id)

    def factor(self, adjustments: Adjustments) -> float:
        """Its members' typical factor on the user's values."""
        if self.kind is LEAKS:
            return adjustments.leak_factor
        factors = getattr(adjustments, self.kind.field, {})
        return float(np.exp(np.mean([np.log(factors.get(name, 1.0)) for name in self.members])))


def list_unknowns(stage: Stage, pipe_groups: Mapping[str, tuple[str, ...]]) -> list[Unknown]:
    site = stage.site
    return [
        *(Unknown(kind, n, (n,)) for n in site.network.pumps for kind in (HEAD, EFFICIENCY)),
        *(
            Unknown(UNMETERED if zone in stage.factors else DEMAND, zone, nodes)
            for zone, nodes in site.zones.items()
            if nodes
        ),
        *(
            Unknown(METERED_DISTRICT if zone in stage.factors else DISTRICT, name, members)
            for zone, nodes in site.zones.items()
            for name, members in districts(site.network, nodes).items()
        ),
        *(Unknown(ROUGHNESS[site.network.headloss], n, pipes) for n, pipes in pipe_groups.items()),
        *([Unknown(LEAKS, "the network", ())] if site.network.has_leaks else []),
        *(Unknown(CAPACITY, n, (n,)) for n, pump in site.network.pumps.items() if pump.head_curve),
        *(Unknown(METER, s.id, (s.id,)) for s in stage.record.readings if s.name == "flow"),
    ]


def moved(present: Adjustments, unknowns: Sequence[Unknown], logs: Floats) -> Adjustments:
    """Groups may overlap, and then their factors multiply."""
    for unknown, log in zip(unknowns, logs.tolist(), strict=True):
        kind, by = unknown.kind, float(np.exp(log))
        if log and kind is LEAKS:
            present = replace(present, leak_factor=present.leak_factor * by)
        elif log and kind.field:
            factors = dict(getattr(present, kind.field))
            factors |= {name: factors.get(name, 1.0) * by for name in unknown.members}
            present = replace(present, **{kind.field: factors})  # type: ignore[arg-type]
    return present


def bounds(present: Adjustments, unknowns: Sequence[Unknown]) -> tuple[Floats, Floats]:
    """On the logarithms. The present values are always within them."""
    factors = np.array([unknown.factor(present) for unknown in unknowns])
    low = np.log([unknown.kind.low for unknown in unknowns] / factors)
    high = np.log([unknown.kind.high for unknown in unknowns] / factors)
    return np.minimum(low, -1e-6), np.maximum(high, 1e-6)
