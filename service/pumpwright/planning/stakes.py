"""What it costs, in the objective, to miss each kind of limit.

Limits are soft, so that there is always a plan, and priced far above anything that missing them
could save. The order says what gives way first: a reserve, then an end level, then pressure and
the roof, and the floor last.
"""

from dataclasses import dataclass

import numpy as np

from pumpwright.planning.links import Link
from pumpwright.planning.plant import Trajectory
from pumpwright.planning.problem import Problem
from pumpwright_adapters.epanet.network import Floats


@dataclass(frozen=True)
class Stakes:
    day: float  # the scale of a day's cost
    water_per_m3: float  # the scale of what pumping water costs
    stored_per_m: Floats  # the same for a metre in each tank

    @property
    def level_per_m(self) -> Floats:
        """A small tank holds little money, and its limits matter as much."""
        return np.maximum(self.stored_per_m * 10, self.day * 0.2)

    @property
    def low_per_m(self) -> Floats:
        return self.level_per_m * 4

    @property
    def high_per_m(self) -> Floats:
        return self.level_per_m * 2

    @property
    def end_per_m(self) -> Floats:
        return self.level_per_m * 3

    @property
    def aim_per_m(self) -> Floats:
        return self.stored_per_m * 2

    @property
    def reserve_per_m(self) -> Floats:
        return self.level_per_m / 4

    @property
    def pressure_per_m(self) -> float:
        return self.day * 0.3

    @property
    def pressure_reserve_per_m(self) -> float:
        return self.day * 0.01

    @property
    def duty_each(self) -> float:
        """An extra start, or a step too few of running or rest."""
        return self.day * 0.5

    @property
    def per_share(self) -> float:
        """For a flow, a power or a ramp that is out by as much as its limit."""
        return self.day * 2

    def starved_per_lps(self, link: Link) -> float:
        return self.day * 0.2 / max(link.min_flow_lps, link.churn_flow_lps)

    def weak_per_lps(self, link: Link) -> float:
        return self.day * 0.001 / link.churn_flow_lps

    @property
    def source_per_m3(self) -> float:
        return self.water_per_m3 * 20

    @property
    def dither_each(self) -> float:
        """For starting or stopping a pump soon where the last plan did not."""
        return self.day * 5e-4


def stakes(problem: Problem, sample: Trajectory) -> Stakes:
    """Scaled from any run in which pumps work."""
    hours = problem.hours[:, None]
    price = np.abs(problem.weighted_price)
    dear = (price.mean(axis=0) + price.max(axis=0)) / 2
    energy = float((sample.power_kw * hours * dear).sum())
    leaks = float(sample.leak_lps @ problem.hours) * 3.6 * problem.leak_price
    bought = float((sample.source_lps * hours * problem.source_price).sum()) * 3.6
    moved_m3 = float((sample.flow_lps * hours).sum()) * 3.6
    day = max(energy + leaks + bought, 1e-3)
    water_per_m3 = max(energy + bought, day * 0.01) / max(moved_m3, 1.0)
    return Stakes(day, water_per_m3, problem.area_m2 * water_per_m3)
