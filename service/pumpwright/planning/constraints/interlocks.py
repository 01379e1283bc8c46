"""A pump runs only with those that it requires, and never with those that it excludes.

    running[t, pump] <= running[t, required]
    running[t, pump] + running[t, excluded] <= 1

The default method never breaks these: its rows are hard, and `ControlBounds.clamp` keeps them.
"""

from collections.abc import Iterator

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.program import Term
from pumpwright.planning.linear.stages import Stages
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats


class InterlockLimits(Limit):
    INTERLOCK = LimitInfo(
        "",
        "Pump {id} runs against its interlock in the step to {time}",
        subject="link",
        per_step=True,
        priority=Priority.OPERABLE,
    )


class PumpInterlocks(Constraint):
    ORDER = 65

    def add_rows(self, model: LinearModel) -> None:
        """An interlocked pump is a bank by itself."""
        bounds = self.problem.control_bounds
        for pairs, sign, maximum in ((bounds.requires, -1, 0), (bounds.excludes, 1, 1)):
            for pump, other in pairs if model.candidates.combination is not None else ():
                factors = np.zeros(model.share.shape)
                for index, factor in ((pump, 1), (other, sign)):
                    factors[:, model.candidates.of((index,))] += factor * model.count((index,))[1]
                terms: list[Term] = [(model.share, factors)]
                model.program.add_constraint("interlock", terms, -np.inf, maximum)

    def add_stage_costs(self, stages: Stages) -> None:
        """It has none: a combination that breaks an interlock is not usable."""

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        broken = self.problem.control_bounds.breaks_interlock(controls)
        names = list(self.problem.site.scheduled)
        yield Violation(InterlockLimits.INTERLOCK, names, broken.astype(float), self.scale.day, 0.5)
