"""A tank that can overflow spills no more than under the own controls.

    sum of spilled[t, tank] x hours[t] <= what they spill in a day x the plan's days

Only a tank that they hold full may reach its roof, and in the linear model its spill is the inflow
that it rejects. Any other is kept below its roof by its maximum level.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import M3H_PER_LPS, Flags, Floats

_WEIGHT_PER_WATER_COST = 20
_TOLERANCE_SHARE, _MIN_TOLERANCE_M3 = 0.01, 0.1
_NEGLIGIBLE_M3 = 5.0


class SpillLimits(Limit):
    SPILL = LimitInfo(
        "m3",
        "Tank {id} spills {amount} too much by {time}",
        subject="tank",
        priority=Priority.SUPPLY,
        negligible=_NEGLIGIBLE_M3,
    )


class Spill(Constraint):
    ORDER = 95

    @property
    def weight(self) -> float:
        return self.scale.water_per_m3 * _WEIGHT_PER_WATER_COST * self.scale.supply_factor

    def add_rows(self, model: LinearModel) -> None:
        may_fill = self.problem.bounds.has_altitude_valve
        if (spills := self._can_overflow[may_fill]).any():
            m3_per_lps, tanks = self.problem.hours * M3H_PER_LPS, self._can_overflow & may_fill
            names = np.array(list(self.problem.site.tanks))[tanks].tolist()
            terms = [(model.rejection[:, spills].T, -m3_per_lps)]
            # What is taken as rejected may differ from the spill, and no more than that can go.
            rejected_m3 = m3_per_lps @ model.rejected_lps[:, spills]
            over_m3 = np.minimum(self._over_m3(model.run)[tanks], rejected_m3)
            model.add_limit(SpillLimits.SPILL.id, names, terms, over_m3, self.weight)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        if run.spilled_lps.any():
            yield Violation(
                SpillLimits.SPILL,
                list(self.problem.site.tanks),
                np.maximum(self._over_m3(run), 0)[None],
                self.weight,
                np.maximum(_TOLERANCE_SHARE * self._allowed_m3, _MIN_TOLERANCE_M3),
                first_step=int(np.flatnonzero(run.spilled_lps.any(axis=1))[-1]),
            )

    def prices_per_m3(self, run: Trajectory) -> Floats:
        """By tank: the penalty on one more m3 of spill than this run has."""
        return np.where(self._can_overflow & (self._over_m3(run) >= 0), self.weight, 0.0)

    def _over_m3(self, run: Trajectory) -> Floats:
        return np.asarray(self.problem.hours @ run.spilled_lps * M3H_PER_LPS - self._allowed_m3)

    @cached_property
    def _can_overflow(self) -> Flags:
        return np.array([t.can_overflow for t in self.problem.site.network.tanks.values()], bool)

    @cached_property
    def _allowed_m3(self) -> Floats:
        site, days = self.problem.site, self.problem.hours.sum() / 24
        spills = zip(site.tanks, self._can_overflow, strict=True)
        return np.array([site.service.spilled_m3[n] * days if can else 0.0 for n, can in spills])
