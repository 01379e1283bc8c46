"""A speed or a pressure setting changes by a limited amount from one step to the next.

|control[t] - control[t - 1]| <= max_change        while both are above 0
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.stages import Stages
from pumpwright.planning.links import ScheduledLink
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Flags, Floats

_RESIDUAL_MARGIN_SHARE = 0.002


class RampLimits(Limit):
    RAMP = LimitInfo(
        "",
        "{id} changes by {amount} more than its ramp allows in the step to {time}",
        (0.01, "The ramp of {id}: 0.01 more a step"),
        subject="link",
    )


class Ramp(Constraint):
    ORDER = 70
    HAS_RESIDUALS = tuple(RampLimits)

    def add_rows(self, model: LinearModel) -> None:
        """A rise is limited if the bank ran in the last step, and a fall if it runs now."""
        problem = self.problem
        for bank in model.candidates.banks:
            link = problem.links[bank[0]]
            if link.max_change >= link.high - link.low:
                continue
            shares, value = model.control(bank)
            ceiling = np.where(value > 0, value, link.high)
            now = max(each.now or 0.0 for each in problem.links_of(bank))
            follows = np.ones((problem.steps, 1))
            follows[0] = problem.periodic
            for this, last, known in ((-value, ceiling, now), (ceiling, -value, -now)):
                minimum = np.full(problem.steps, -link.max_change)
                if not problem.periodic:
                    minimum[0] = minimum[0] - known if now else -np.inf
                terms = [(shares, this), (np.roll(shares, 1, 0), np.roll(last, 1, 0) * follows)]
                weight = self.relative_weight(link.max_change)
                model.add_limit(RampLimits.RAMP.id, [link.name], terms, minimum, weight)

    def add_stage_costs(self, stages: Stages) -> None:
        """It has none, since no speed is chosen there."""

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        for link, change, running in self._changes(controls):
            excess = (change - link.max_change) * running
            yield self.relative_violation(RampLimits.RAMP, link.name, excess, link.max_change)

    def residuals(self, controls: Floats, run: Trajectory) -> Iterator[Floats]:
        for link, change, running in self._changes(controls):
            share = change / link.max_change - 1 + _RESIDUAL_MARGIN_SHARE
            yield np.where(running, share, -1.0) * self.relative_weight(1.0)

    def _changes(self, controls: Floats) -> Iterator[tuple[ScheduledLink, Floats, Flags]]:
        for link, each in zip(self.problem.links, controls.T, strict=True):
            if link.max_change < np.inf:
                before = np.append(
                    each[-1] if self.problem.periodic else link.now or 0.0, each[:-1]
                )
                yield link, np.abs(each - before), (each > 0) & (before > 0)
