"""Makes a plant differ from its model, as a real one does after some years."""

from random import Random

from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_simulator.plant_spec import PlantSpec

_HEAD_LOST = (0.005, 0.03)
_EFFICIENCY_LOST = (0.01, 0.06)
_AGEING = (0.0, 0.08)  # the share of a Hazen-Williams C that every pipe has lost
_PIPE_SCATTER = 0.04
_DEMAND_SCATTER = 0.08
_LEAK_SCATTER = 0.1
# The power of a change in C that changes head loss about as much under each formula.
_ROUGHNESS_POWERS = {"H-W": 1.0, "C-M": -0.93, "D-W": -8.0}


def mismatch(plant_spec: PlantSpec, seed: int, strength: float = 1.0) -> Adjustments:
    """Worn pumps, rough pipes, and demand moved between a zone's nodes. Strength 0 is none."""
    if strength == 0:
        return Adjustments()
    network, random = plant_spec.network, Random(f"mismatch {seed}")

    def less(low: float, high: float) -> float:
        return 1 - strength * random.uniform(low, high)

    aged, power = less(*_AGEING), _ROUGHNESS_POWERS[network.headloss]
    pipes = [name for name, link in network.links.items() if link.kind in ("pipe", "check_valve")]
    scatter = {node: less(-_DEMAND_SCATTER, _DEMAND_SCATTER) for node in network.consumers}
    return Adjustments(
        pump_head={name: less(*_HEAD_LOST) for name in network.pumps},
        pump_efficiency={name: less(*_EFFICIENCY_LOST) for name in network.pumps},
        pipe_roughness={p: (aged * less(-_PIPE_SCATTER, _PIPE_SCATTER)) ** power for p in pipes},
        node_demand=_keeping_zone_totals(plant_spec, scatter),
        leak_factor=less(-_LEAK_SCATTER, _LEAK_SCATTER) if network.has_leaks else 1.0,
    )


def _keeping_zone_totals(plant_spec: PlantSpec, scatter: dict[str, float]) -> dict[str, float]:
    """How much a zone draws in all is for its `Demand` to say."""
    base_lps = dict.fromkeys(scatter, 0.0)
    for demand in plant_spec.network.demands:
        if demand.base_lps > 0:
            base_lps[demand.node] += demand.base_lps
    factors: dict[str, float] = {}
    for nodes in plant_spec.zones.values():
        drawing = [node for node in nodes if node in scatter]
        before = sum(base_lps[node] for node in drawing)
        after = sum(base_lps[node] * scatter[node] for node in drawing)
        factors |= {node: scatter[node] * before / after for node in drawing}
    return factors
