"""Altitude valves in the linear model: a tank turns water away only while it is full."""

from dataclasses import dataclass

import numpy as np

from pumpwright.planning.flows import starving
from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Flags
from pumpwright.planning.program import Indexes, Solution
from pumpwright.planning.survey import may_fill
from pumpwright_adapters.epanet.network import Floats

_FULL_WITHIN_M = 0.01
_CLEAR_M = 0.03  # below a roof whose valve must not shut
_MOST_REPAIRS = 8


@dataclass(frozen=True)
class Roofs:
    """By step and tank with an altitude valve."""

    model: Linear
    rise: Indexes
    room_m: Floats
    full: Indexes
    may_fill: Flags

    def settled(self, seconds: float) -> Solution | None:
        """The relaxed optimum, once every refusal by a tank that is not full has been forbidden."""
        program = self.model.program
        found = program.relaxed(seconds)
        for _ in range(_MOST_REPAIRS):
            if found is None:
                break
            wrong = self._refuses(found) & (found.values[self.rise] < self.room_m - _FULL_WITHIN_M)
            if not wrong.any():
                break
            program.bound(self.full[wrong], 0.0, 0.0)
            found = program.relaxed(seconds)
        return found

    def release(self) -> None:
        self.model.program.bound(self.full, 0.0, self.may_fill)

    def completed(self, found: Solution) -> Floats:
        """A settled solution's values, with its tanks marked full exactly where they refuse."""
        values = found.values.copy()
        values[self.full] = self._refuses(found)
        return values

    def pin_unless_near_change(self, found: Solution) -> None:
        """Leaves branch and bound only the steps in which a tank could fill sooner or later."""
        refuses = self._refuses(found)
        near = refuses | np.roll(refuses, 1, axis=0) | np.roll(refuses, -1, axis=0)
        self.model.program.bound(self.full, 0.0, near & self.may_fill)

    def _refuses(self, found: Solution) -> Flags:
        return np.asarray(found.values[self.model.refusal] + self.model.refused_lps > 1e-3)


def add_roofs(model: Linear) -> Roofs:
    problem, program, survey = model.problem, model.program, model.survey
    closes, refused_lps = problem.bounds.closes, model.refused_lps
    rise = model.rise[1:, closes]
    room_m = np.maximum(problem.even_m(problem.bounds.roof_m) - model.level_m[1:], 0)[:, closes]
    harmful = starving(model).any(axis=2)
    fillable = may_fill(problem, model.run) & ~harmful
    full = program.add(0.0, fillable, whole=True)
    if closes.any():
        # A full tank's level ripples just under the roof as its inlet shuts and opens.
        heights_m = (problem.bounds.roof_m - problem.bounds.low_m.min(axis=0))[closes]
        room_m = np.where((refused_lps > 0) & (room_m < 0.02 * heights_m), 0.0, room_m)
        room_m = room_m - _CLEAR_M * harmful
        gains_lps = np.maximum(survey.by_option[..., model.outputs.inflow], 0)
        most_lps = np.maximum.reduceat(gains_lps, np.flatnonzero(model.options.present), axis=1)
        most_lps = (np.abs(survey.base[:, model.outputs.inflow]) + most_lps.sum(axis=1))[:, closes]
        most_lps = 1.5 * np.maximum(most_lps, refused_lps) + 1
        program.prefer([(rise[..., None], -1.0)], -room_m, model.stakes.high_per_m[closes])
        refusal, is_full = model.refusal[..., None], full[..., None]
        program.require([(refusal, 1.0), (is_full, -most_lps[..., None])], -np.inf, -refused_lps)
        depth_m = 2 * heights_m + room_m
        program.require(
            [(rise[..., None], 1.0), (is_full, -depth_m[..., None])], room_m - depth_m, np.inf
        )
        # Of two equal answers, the true one turns water away as late as it can.
        early = 1 - problem.edge_hours[:-1, None] / problem.edge_hours[-1]
        program.charge(
            model.refusal, 0.01 * model.stakes.water_per_m3 * 3.6 * problem.hours[:, None] * early
        )
    return Roofs(model, rise, room_m, full, fillable)
