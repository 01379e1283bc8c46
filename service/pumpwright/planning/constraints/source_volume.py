"""A source gives no more than its daily volume: over the plan, and over the calendar day.

sum of flow[t] x hours[t] <= max_m3_per_day - what was already drawn in that time
"""

from collections.abc import Iterator
from datetime import datetime, time, timedelta

import numpy as np

from pumpwright.planning.constraints.base import (
    RELATIVE_TOLERANCE,
    Constraint,
    Limit,
    LimitInfo,
    Violation,
)
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import M3H_PER_LPS, Floats

_WEIGHT_PER_WATER_COST = 20
_MIN_TOLERANCE_M3 = 0.1


class SourceLimits(Limit):
    SOURCE = LimitInfo(
        "m3",
        "Source {id} gives {amount} more than its daily cap by {time}",
        (100.0, "The daily cap of {id}: 100 m3 more"),
    )


class SourceVolume(Constraint):
    ORDER = 85

    def add_rows(self, model: LinearModel) -> None:
        program, weight = model.program, self.scale.water_per_m3 * _WEIGHT_PER_WATER_COST
        for index, name, hours, max_m3 in self._allowances():
            is_source = np.arange(model.run.source_lps.shape[1]) == index
            m3_per_lps = M3H_PER_LPS * hours[:, None] * is_source
            extra = program.add_variables("source_m3", np.full((len(hours), 1), -np.inf), np.inf)
            terms = [*model.change(model.outputs.source, m3_per_lps), (extra, -1.0)]
            program.add_constraint("source_m3", terms, 0, 0)
            over_m3 = (model.run.source_lps * m3_per_lps).sum(keepdims=True)[0] - max_m3
            model.add_limit(SourceLimits.SOURCE.id, [name], [(extra.T, -1.0)], over_m3, weight)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        weight = self.scale.water_per_m3 * _WEIGHT_PER_WATER_COST
        for index, name, hours, max_m3 in self._allowances():
            over_m3 = np.array([[max(run.source_lps[:, index] @ hours * M3H_PER_LPS - max_m3, 0)]])
            tolerance_m3 = max(RELATIVE_TOLERANCE * max_m3, _MIN_TOLERANCE_M3)
            last = int(np.flatnonzero(hours)[-1])
            yield Violation(SourceLimits.SOURCE, [name], over_m3, weight, tolerance_m3, last)

    def _allowances(self) -> Iterator[tuple[int, str, Floats, float]]:
        """Each capped source's index and name, the hours that count by step, and the m3 allowed."""
        problem, request, zone = self.problem, self.problem.request, self.problem.site.timezone
        for index, (name, source) in enumerate(problem.site.settings.sources.items()):
            if source.max_m3_per_day is None:
                continue
            yield index, name, problem.hours, source.max_m3_per_day
            if request.running and (drawn_m3 := request.running.drawn_today_m3.get(name)):
                tomorrow = request.edges[0].astimezone(zone).date() + timedelta(days=1)
                left_h = problem.hours_to(datetime.combine(tomorrow, time(), zone))
                today_h = np.clip(left_h - problem.edge_hours[:-1], 0, problem.hours)
                yield index, name, today_h, max(source.max_m3_per_day - drawn_m3, 0.0)
