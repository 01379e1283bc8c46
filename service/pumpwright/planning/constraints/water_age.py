"""The water in a tank grows no older than its limit. `model/water_age.py` estimates the age.

age[t] <= max_age_hours
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pumpwright.planning.constraints.base import Constraint, Limit, LimitInfo, Priority, Violation
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.stages import Moves, Stages, StateVariables
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats

_TOLERANCE_SHARE = 0.01
_DIFFERENCE_M = 0.02
_WEIGHT_DAYS = 0.5  # for an age of twice the limit, in each hour


class AgeLimits(Limit):
    WATER_AGE = LimitInfo(
        "h",
        "The water in {id} is {amount} too old at {time}",
        (1.0, "The greatest age in {id}: one hour more"),
        priority=Priority.STORAGE,
    )


class _Age(StateVariables):
    """One tank's. `inflows` are the volume and the age that enter, by combination and step."""

    def __init__(
        self,
        stages: Stages,
        tank: int,
        first_h: float,
        inflows: tuple[Floats, Floats],
        max_h: float,
        weight: Floats,
    ) -> None:
        self._stages, self._row = stages, stages.tanks.tolist().index(tank)
        self._inflows, self._max_h, self._weight = inflows, max_h, weight
        self._area_m2 = stages.problem.area_m2[tank]
        first_m3 = list(stages.problem.site.network.tanks.values())[tank].volume_m3(
            stages.run.level_m[0, tank]
        )
        self._datum_m = stages.level_m[0, self._row] - first_m3 / self._area_m2
        self.first = first_h, stages.level_m[0, self._row]
        self.resolution = _TOLERANCE_SHARE * max_h, np.inf

    def advance(self, moves: Moves, values: Floats) -> tuple[Floats, Floats]:
        (age_h, before_m), after_m = values, moves.after_m[self._row]
        inflow_m3, inflow_h = (each[moves.chosen, moves.step] for each in self._inflows)
        held_m3 = np.maximum((np.minimum(before_m, after_m) - self._datum_m) * self._area_m2, 1e-3)
        age_h = age_h + self._stages.problem.hours[moves.step]
        age_h = (held_m3 * age_h + inflow_m3 * inflow_h) / (held_m3 + inflow_m3)
        penalty = np.maximum(age_h - self._max_h, 0) * self._weight[moves.step]
        return np.stack((age_h, after_m)), penalty


class WaterAge(Constraint):
    def add_rows(self, model: LinearModel) -> None:
        """Each tank's age is linearised in its own levels, by central differences."""
        level_m, edges = model.run.level_m, self.problem.steps + 1
        for tank, name, max_h, weight in self._limits:
            moves_m = np.zeros((edges - 1, *level_m.shape))
            moves_m[:, 1:, tank] = _DIFFERENCE_M * np.eye(edges - 1)
            up_h, down_h = (
                self.problem.ages_h(level_m + m)[:, 1:, tank] for m in (moves_m, -moves_m)
            )
            terms = [(model.rise[None, 1:, tank], (down_h - up_h).T / (2 * _DIFFERENCE_M))]
            over_h = self.problem.ages_h(level_m)[1:, tank] - max_h
            model.add_limit(AgeLimits.WATER_AGE.id, [name], terms, over_h, weight[:, 0])

    def add_stage_costs(self, stages: Stages) -> None:
        problem, run, tanks = self.problem, stages.run, stages.tanks.tolist()
        if not (limits := [each for each in self._limits if each[0] in tanks]):
            return
        gained_m3 = np.diff(problem.equivalent_level_m(run.level_m), axis=0) * problem.area_m2
        gained_m3 = gained_m3[None].repeat(len(stages.counts), axis=0)
        gained_m3[..., tanks] = stages.rise_m.swapaxes(0, 1) * problem.area_m2[tanks]
        ages_h = problem.ages_h(run.level_m)
        inflow_m3, inflow_h = problem.storage.inflows(run.level_m, ages_h, gained_m3)
        for tank, _, max_h, weight in limits:
            inflows = inflow_m3[..., tank], inflow_h[..., tank]
            age = _Age(stages, tank, ages_h[0, tank], inflows, max_h, weight[:, 0] * stages.share)
            stages.variables.append(age)

    def check(self, controls: Floats, run: Trajectory) -> Iterator[Violation]:
        ages_h = self.problem.ages_h(run.level_m) if self._limits else np.empty(0)
        for tank, name, max_h, weight in self._limits:
            over_h = np.maximum(ages_h[1:, [tank]] - max_h, 0)
            yield Violation(AgeLimits.WATER_AGE, [name], over_h, weight, _TOLERANCE_SHARE * max_h)

    @cached_property
    def _limits(self) -> list[tuple[int, str, float, Floats]]:
        per_step = self.scale.day * _WEIGHT_DAYS * self.problem.hours[:, None]
        return [
            (index, name, tank.max_age_hours, per_step / tank.max_age_hours)
            for index, (name, tank) in enumerate(self.problem.site.tanks.items())
            if tank.max_age_hours
        ]
