"""The pumps of a station together draw no more than its limit, or than an operator's cap.

sum of power[t, pump] over the station <= max_power_kw
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import (
    Constraint,
    Limit,
    LimitInfo,
    Priority,
    Violation,
)
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.links import steps_overlapping
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats


class PowerLimits(Limit):
    STATION_POWER = LimitInfo(
        "kW",
        "Station {id} draws {amount} over its cap in the step to {time}",
        (1.0, "The power cap of {id}: 1 kW higher"),
        per_step=True,
        priority=Priority.OPERABLE,
    )
    POWER_CAP = LimitInfo(
        "kW",
        "The operators' cap on {id} is exceeded by {amount} in the step to {time}",
        (1.0, "The operators' cap on {id}: 1 kW higher"),
        per_step=True,
    )


class StationPower(Constraint):
    ORDER = 80

    def add_rows(self, model: LinearModel) -> None:
        for limit, name, pumps, max_kw, size_kw in self._caps():
            over_kw = model.run.highest_power_kw @ pumps - max_kw
            terms = model.change(model.outputs.power, -pumps)
            model.add_limit(limit.id, [name], terms, over_kw, self.relative_weight(size_kw))

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        for limit, name, pumps, max_kw, size_kw in self._caps():
            over_kw = run.highest_power_kw @ pumps - max_kw
            yield self.relative_violation(limit, name, over_kw, size_kw)

    def _caps(self) -> Iterator[tuple[Limit, str, Floats, Floats, float]]:
        """The limit, its name, its pumps, the cap by step, and a power that scales its weight."""
        problem = self.problem
        for name, station in problem.site.settings.stations.items():
            if max_kw := station.max_power_kw:
                pumps, caps_kw = problem.pump_mask(station.pumps), np.full(problem.steps, max_kw)
                yield PowerLimits.STATION_POWER, name, pumps, caps_kw, max_kw
        for cap in problem.request.power_caps:
            during = steps_overlapping(problem.request.edges, cap.start, cap.end)
            pumps, caps_kw = problem.pump_mask(cap.pumps), np.where(during, cap.max_kw, np.inf)
            # A cap may be 0. Weighed against four times the mean power, it gives way to supply.
            yield PowerLimits.POWER_CAP, cap.name, pumps, caps_kw, 4 * self.scale.mean_kw
