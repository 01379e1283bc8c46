"""The parameters of a fit. Each is the logarithm of a factor on a group of present values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.calibration.fit.districts import districts
from pumpwright.calibration.fit.simulation import FitCase
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.units import Floats


@dataclass(frozen=True)
class ParameterKind:
    """`low` and `high` bound the factor on the user's own value."""

    name: str
    field: str  # of `Adjustments`; empty if it changes only what a meter reads
    words: str
    prior_sd: float  # the standard deviation of the prior, which is centred on the present value
    low: float
    high: float
    minimum: float = 0.0  # a smaller change is more likely the method's error than the plant's

    @property
    def on_evidence(self) -> bool:
        """Whether it is changed only if the history clearly supports a change."""
        return self.minimum > 0


HEAD = ParameterKind("head", "pump_head", "head of pump {}", 0.1, 0.55, 1.3)
EFFICIENCY = ParameterKind("efficiency", "pump_efficiency", "efficiency of pump {}", 0.1, 0.5, 1.3)
DEMAND = ParameterKind("demand", "node_demand", "demand of zone {}", 0.2, 0.3, 3.0)
CAPACITY = ParameterKind("capacity", "pump_flow", "capacity of pump {}", 0.05, 0.7, 1.3, 0.012)
UNMETERED = ParameterKind(
    "unmetered", "unmetered_demand", "unmetered use in {}", 0.05, 0.7, 1.6, 0.008
)
DISTRICT = ParameterKind("district", "node_demand", "demand around node {}", 0.1, 0.3, 3.0, 0.01)
METERED_DISTRICT = replace(DISTRICT, field="unmetered_demand", low=0.5, high=2.0)
LEAKS = ParameterKind("leaks", "leak_factor", "leaks of {}", 0.5, 0.05, 10.0, 0.02)
METER = ParameterKind("flow_meter", "", "flow meter of pump {}", 0.03, 0.8, 1.25, 0.012)
ROUGHNESS = {
    formula: ParameterKind(
        "roughness", "pipe_roughness", "roughness of {}", prior_sd, low, high, prior_sd / 12
    )
    for formula, prior_sd, low, high in (
        ("H-W", 0.25, 0.3, 1.4),
        ("D-W", 1.5, 0.05, 200.0),
        ("C-M", 0.25, 0.7, 3.0),
    )
}


@dataclass(frozen=True)
class Parameter:
    kind: ParameterKind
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


def list_parameters(case: FitCase, pipe_groups: Mapping[str, tuple[str, ...]]) -> list[Parameter]:
    """Every parameter that a fit may consider."""
    site = case.site
    return [
        *(Parameter(kind, n, (n,)) for n in site.network.pumps for kind in (HEAD, EFFICIENCY)),
        *(
            Parameter(UNMETERED if zone in case.factors else DEMAND, zone, nodes)
            for zone, nodes in site.zones.items()
            if nodes
        ),
        *(
            Parameter(METERED_DISTRICT if zone in case.factors else DISTRICT, name, members)
            for zone, nodes in site.zones.items()
            for name, members in districts(site.network, nodes).items()
        ),
        *(
            Parameter(ROUGHNESS[site.network.headloss], n, pipes)
            for n, pipes in pipe_groups.items()
        ),
        *([Parameter(LEAKS, "the network", ())] if site.network.has_leaks else []),
        *(
            Parameter(CAPACITY, n, (n,))
            for n, pump in site.network.pumps.items()
            if pump.head_curve
        ),
        *(Parameter(METER, s.id, (s.id,)) for s in case.dataset.readings if s.name == "flow"),
    ]


def apply_factors(
    present: Adjustments, parameters: Sequence[Parameter], logs: Floats
) -> Adjustments:
    """Groups may overlap, and then their factors multiply."""
    for parameter, log in zip(parameters, logs.tolist(), strict=True):
        kind, by = parameter.kind, float(np.exp(log))
        if log and kind is LEAKS:
            present = replace(present, leak_factor=present.leak_factor * by)
        elif log and kind.field:
            factors = dict(getattr(present, kind.field))
            factors |= {name: factors.get(name, 1.0) * by for name in parameter.members}
            present = replace(present, **{kind.field: factors})  # type: ignore[arg-type]
    return present


def bounds(present: Adjustments, parameters: Sequence[Parameter]) -> tuple[Floats, Floats]:
    """On the logarithms. The present values are always within them."""
    factors = np.array([parameter.factor(present) for parameter in parameters])
    low = np.log([parameter.kind.low for parameter in parameters] / factors)
    high = np.log([parameter.kind.high for parameter in parameters] / factors)
    return np.minimum(low, -1e-6), np.maximum(high, 1e-6)
