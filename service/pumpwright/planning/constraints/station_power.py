"""The pumps of a station together draw no more than its limit.

sum of power[t, pump] over the station <= max_power_kw
"""

from collections.abc import Iterator

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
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


class StationPower(Constraint):
    ORDER = 80

    def add_rows(self, model: LinearModel) -> None:
        for name, pumps, max_kw in self.stations():
            over_kw = model.run.highest_power_kw @ pumps - max_kw
            terms, weight = model.change(model.outputs.power, -pumps), self.relative_weight(max_kw)
            model.add_limit(PowerLimits.STATION_POWER.id, [name], terms, over_kw, weight)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        for name, pumps, max_kw in self.stations():
            over_kw = run.highest_power_kw @ pumps - max_kw
            yield self.relative_violation(PowerLimits.STATION_POWER, name, over_kw, max_kw)

    def stations(self) -> Iterator[tuple[str, Floats, float]]:
        for name, station in self.problem.site.settings.stations.items():
            if station.max_power_kw:
                yield name, self.problem.pump_mask(station.pumps), station.max_power_kw
