"""Altitude valves in the linear model: a tank turns water away only while it is full."""

from dataclasses import dataclass

import numpy as np

from pumpwright.planning.flows import starving
from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Flags
from pumpwright.planning.program import Indexes, Solution, Term
from pumpwright.planning.survey import may_fill
from pumpwright_adapters.epanet.network import Floats

_FULL_WITHIN_M = 0.01
_CLEAR_M = 0.03  # below a roof whose valve must not shut
_RIPPLE_SHARE = 0.02  # of its height: a full tank's level ripples as its inlet shuts and opens
_HEADROOM_SHARE = 0.06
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
        """The relaxed optimum, once no tank turns water away without being full.

        The relaxation would use the valve as a throttle. Where it does, a tank that was full in
        the run must be full, and any other must stay open.
        """
        program, was_full = self.model.program, self.model.refused_lps > 0
        found = program.relaxed(seconds)
        for _ in range(_MOST_REPAIRS):
            if found is None:
                break
            wrong = self._refuses(found) & (found.values[self.rise] < self.room_m - _FULL_WITHIN_M)
            wrong &= program.low[self.full] < program.high[self.full]
            if not wrong.any():
                break
            program.bound(self.full[wrong], was_full[wrong], was_full[wrong])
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
        around = [np.roll(self._refuses(found), shift, axis=0) for shift in (-1, 0, 1)]
        always, ever = np.all(around, axis=0), np.any(around, axis=0)
        self.model.program.bound(self.full, always & self.may_fill, ever & self.may_fill)

    def _refuses(self, found: Solution) -> Flags:
        return np.asarray(found.values[self.model.refusal] + self.model.refused_lps > 1e-3)


def add_roofs(model: Linear) -> Roofs:
    problem, bounds = model.problem, model.problem.bounds
    heights_m = (bounds.roof_m - bounds.low_m.min(axis=0))[bounds.closes]
    room_m = np.maximum(problem.even_m(bounds.roof_m) - model.level_m[1:], 0)[:, bounds.closes]
    room_m[(model.refused_lps > 0) & (room_m < _RIPPLE_SHARE * heights_m)] = 0
    harmful = starving(model).any(axis=2)
    fillable = may_fill(problem, model.run) & ~harmful
    full = model.program.add(0.0, fillable, whole=True)
    roofs = Roofs(
        model, model.rise[1:, bounds.closes], room_m - _CLEAR_M * ~fillable, full, fillable
    )
    if problem.large and model.options.mode is not None:
        _leave_headroom(model, room_m, heights_m)
    if bounds.closes.any():
        _add_rows(roofs, heights_m)
    return roofs


def _leave_headroom(model: Linear, room_m: Floats, heights_m: Floats) -> None:
    """Many changes at once err widely, and a tank that fills by mistake starves its pump."""
    bounds = model.problem.bounds
    spare_m = np.minimum(_HEADROOM_SHARE * heights_m, (bounds.roof_m - bounds.end_m)[bounds.closes])
    rise = model.rise[1:, bounds.closes, None]
    price = model.stakes.level_per_m[bounds.closes] / 50
    model.program.prefer([(rise, -1.0)], np.minimum(spare_m - room_m, 0), price)


def _add_rows(roofs: Roofs, heights_m: Floats) -> None:
    model = roofs.model
    problem, program, closes = model.problem, model.program, model.problem.bounds.closes
    rise, full, room_m = roofs.rise[..., None], roofs.full[..., None], roofs.room_m
    program.prefer([(rise, -1.0)], -room_m, model.stakes.high_per_m[closes])
    refusing: list[Term] = [(model.refusal[..., None], 1.0), (full, -_most_lps(model)[..., None])]
    program.require(refusing, -np.inf, np.where(roofs.may_fill, -model.refused_lps, np.inf))
    program.bound(model.refusal[~roofs.may_fill], *[-model.refused_lps[~roofs.may_fill]] * 2)
    depth_m = 2 * heights_m + room_m
    least_m = np.where(roofs.may_fill, room_m - depth_m, -np.inf)
    program.prefer(
        [(rise, 1.0), (full, -depth_m[..., None])], least_m, model.stakes.level_per_m[closes]
    )
    # Of two equal answers, the true one turns water away as late as it can.
    early_h = problem.hours * (1 - problem.edge_hours[:-1] / problem.edge_hours[-1])
    price = 0.036 * model.stakes.water_per_m3 * early_h[:, None]
    program.charge(model.refusal, price)


def _most_lps(model: Linear) -> Floats:
    """More than any tank could have to turn away."""
    survey, inflow = model.survey, model.outputs.inflow
    gains_lps = np.maximum(survey.by_option[..., inflow], 0)
    best_lps = np.maximum.reduceat(gains_lps, np.flatnonzero(model.options.present), axis=1)
    most_lps = (np.abs(survey.base[:, inflow]) + best_lps.sum(axis=1))[
        :, model.problem.bounds.closes
    ]
    return np.asarray(1.5 * np.maximum(most_lps, model.refused_lps) + 1)
