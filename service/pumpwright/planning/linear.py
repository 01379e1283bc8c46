"""The plant as a linear model about one run: the variables and balance that all limits build on.

With x the tanks' departure from the run, w the weights of the options and s the flow that full
tanks turn away, a step is

    x' = A x + G (D w + R s)

where D and R are measured changes of inflow, and A and G integrate the measured response J of
inflows to levels over the step: A = exp(J t), G = the integral of exp(J u) du. The run itself was
simulated, so the model is exact where nothing changes, and closely coupled tanks stay stable.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pumpwright.planning.plant import Trajectory
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Indexes, Program, Solution, Term
from pumpwright.planning.stakes import Stakes
from pumpwright.planning.stations import Unit
from pumpwright.planning.survey import Survey, was_full
from pumpwright_adapters.epanet.network import Floats

_HALVINGS = 5
_FAR_M, _FAR_LPS = 1e3, 1e5  # the dual simplex starts faster when every variable has bounds


class Linear:
    """`simulated` is false for a first guess, whose levels are only where the plant was probed."""

    def __init__(
        self, problem: Problem, stakes: Stakes, run: Trajectory, survey: Survey, *, simulated: bool
    ) -> None:
        self.problem, self.stakes, self.run, self.survey = problem, stakes, run, survey
        self.options, self.outputs = survey.options, survey.outputs
        self.program = program = Program()
        self.priced_rows: list[tuple[str, tuple[str, ...], Indexes]] = []
        self.level_m = problem.even_m(run.level_m)
        free = np.full(self.level_m.shape, _FAR_M)
        free[0] = 0
        self.rise = program.add(-free, free)
        self.weight = program.add(0.0, survey.usable)
        self.refused_lps = self._refused_as_run() * simulated
        self.refusal = program.add(-self.refused_lps, _FAR_LPS)
        groups = self.options.group == np.arange(len(self.options.groups))[:, None]
        program.require([(self.weight[:, None], groups)], 1.0, 1.0)
        self._balance = self._add_balance(simulated=simulated)

    def change(self, output: slice, mix: ArrayLike | None = None, end: float = 0.5) -> list[Term]:
        """How outputs depart from the run, by step and output, or summed as `mix` weighs them.

        `end` is the instant within the step, from 0 to 1.
        """
        survey = self.survey
        terms: list[Term] = []
        for variables, table in (
            (self.weight, survey.by_option),
            (self.refusal, survey.per_lps_refused),
            (self.rise[:-1], survey.per_m * (1 - end)),
            (self.rise[1:], survey.per_m * end),
        ):
            part = table[..., output]
            if mix is None:
                terms.append((variables[:, None], part.transpose(0, 2, 1)))
            else:
                terms.append((variables, (part * np.expand_dims(mix, -2)).sum(axis=-1)))
        return terms

    def count(self, unit: Unit) -> Term:
        """How many of a unit's links run, by step."""
        own = self.options.of(unit)
        return self.weight[:, own], (self.options.controls[:, own][..., list(unit)] > 0).sum(axis=2)

    def control(self, unit: Unit) -> Term:
        """The speed or setting of those that run, by step."""
        own = self.options.of(unit)
        return self.weight[:, own], self.options.controls[:, own][..., list(unit)].max(axis=2)

    def prefer(
        self,
        limit: str,
        ids: Sequence[str],
        terms: Sequence[Term],
        least: ArrayLike,
        price: ArrayLike,
    ) -> None:
        """Soft rows whose duals tell what the limit costs. Their last axis is `ids`."""
        rows = self.program.prefer(terms, least, price)
        self.priced_rows.append((limit, tuple(ids), rows.reshape(-1, len(ids) or 1)))

    def worth(self, found: Solution) -> Floats:
        """What a metre more in each tank, at the end of each step, would save."""
        return -found.duals[self._balance]

    def _add_balance(self, *, simulated: bool) -> Indexes:
        survey, inflow = self.survey, self.outputs.inflow
        m_per_h = 3.6 / self.problem.area_m2
        response = survey.per_m[..., inflow].transpose(0, 2, 1) * m_per_h[:, None]
        carry, gain_h = integrated(response, self.problem.hours)
        gain = gain_h * m_per_h
        drift = 0.0 if simulated else (gain @ survey.base[:, inflow, None])[..., 0]
        terms: list[Term] = [
            (self.rise[1:, :, None], 1.0),
            (self.rise[:-1, None], -_pruned(carry)),
            (
                self.weight[:, None],
                -_pruned(gain @ survey.by_option[..., inflow].transpose(0, 2, 1)),
            ),
            (
                self.refusal[:, None],
                -_pruned(gain @ survey.per_lps_refused[..., inflow].transpose(0, 2, 1)),
            ),
        ]
        return self.program.require(terms, drift, drift)

    def _refused_as_run(self) -> Floats:
        problem = self.problem
        taken_lps = np.diff(self.level_m, axis=0) * problem.area_m2 / 3.6 / problem.hours[:, None]
        refused_lps = (self.survey.base[:, self.outputs.inflow] - taken_lps)[
            :, problem.bounds.closes
        ]
        return np.asarray(np.maximum(refused_lps, 0) * was_full(problem, self.run))


def integrated(response: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """A and G, from short implicit steps doubled up."""
    short_h = hours[..., None, None] / 2**_HALVINGS
    carry = np.linalg.inv(np.eye(response.shape[-1]) - response * short_h)
    gain_h = carry * short_h
    for _ in range(_HALVINGS):
        carry, gain_h = carry @ carry, gain_h + carry @ gain_h
    return carry, gain_h


def _pruned(effects: Floats) -> Floats:
    """Drops effects too faint to matter, which would make a large network's program dense."""
    largest = np.abs(effects).max(axis=1, keepdims=True, initial=0)
    return np.where(np.abs(effects) > 1e-3 * largest, effects, 0.0)
