"""Lets the tanks decide between explanations, by one likelihood.

An explanation says that a meter has failed, or that a pump does not deliver. It leaves the tanks
some outflow that no meter sees. If that is z standard deviations, its log likelihood is -z^2 / 2.
A real draw explains any outflow, and is taken to be as likely as `UNUSUAL` deviations.
"""

import math
from collections.abc import Collection, Mapping

from pumpwright.estimation.tank_filter import TankFilter
from pumpwright.model.config import PlantConfig

UNUSUAL, IMPOSSIBLE = 2.0, 4.0  # standard deviations
_DECISIVE = 3.0  # a difference of log likelihoods: odds of 20 to 1
_FELT_SHARE = 0.01  # of its effect on the tank that feels it most


def rival_wins(
    config: PlantConfig, filters: Mapping[str, TankFilter], measured: Collection[str], id: str
) -> bool | None:
    """Whether the rival is far likelier than what is believed, or far less. None if neither.

    The tanks that it moves the same way are added up, since a draw may come from any of them.
    """
    area_m2 = {name: config.tanks[name].area_m2 for name in filters}
    moved = {n: f.rivals[id].outflow_mps * area_m2[n] for n, f in filters.items() if id in f.rivals}
    clearest = max(
        moved, key=lambda n: abs(moved[n]) / area_m2[n] / filters[n].error_mps, default=""
    )
    if not moved.get(clearest):
        return None
    tanks = [name for name in moved if moved[name] / moved[clearest] > _FELT_SHARE]
    if any(config.tanks[name].level and name not in measured for name in tanks):
        return None
    error = math.hypot(*(filters[name].error_mps * area_m2[name] for name in tanks))
    believed = sum(filters[name].outflow_mps * area_m2[name] for name in tanks) / error
    rival = believed + sum(moved[name] for name in tanks) / error
    if min(abs(believed), abs(rival)) > UNUSUAL or abs(believed**2 - rival**2) / 2 < _DECISIVE:
        return None
    return abs(rival) < abs(believed)


def lone_outflows_mps(config: PlantConfig, filters: Mapping[str, TankFilter]) -> dict[str, float]:
    """Each tank's unexplained outflow, less what the other tanks gain.

    Water that one tank lacks and another has was only put in the wrong place by the model.
    """
    flows = {name: f.unexplained_mps * config.tanks[name].area_m2 for name, f in filters.items()}
    total = sum(flows.values())
    return {
        name: toward_zero(flow, total) / config.tanks[name].area_m2 for name, flow in flows.items()
    }


def toward_zero(one: float, other: float) -> float:
    """The smaller of two flows in the same direction, or 0."""
    return min(max(other, min(one, 0.0)), max(one, 0.0))
