"""Robust least squares with bounds and a pull towards the present values.

Each round measures the Jacobian in EPANET, and lets scipy solve the linear problem that it gives.
The weights and the choice of unknowns follow the errors that are left.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pumpwright.calibration import evidence
from pumpwright.calibration.cleaning import Flags
from pumpwright.calibration.history import ThinHistoryError
from pumpwright.calibration.misfit import Misfit, Weights
from pumpwright.calibration.snapshots import Snapshots
from pumpwright.calibration.unknowns import (
    CAPACITY,
    EFFICIENCY,
    HEAD,
    METER,
    Unknown,
    bounds,
    moved,
)
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.network import Floats

_NUDGE = 0.05  # of an unknown's pull
_WILD = 3.0  # standard errors, beyond which an error counts for less and less
_MOST_CHOICES, _MOST_ROUNDS, _MOST_HALVINGS = 3, 4, 4
_SMALL_STEP, _LINEAR_WITHIN = 0.02, 0.3  # of the pull


@dataclass(frozen=True)
class Fit:
    adjustments: Adjustments
    logs: Floats  # by unknown: its change from the present value
    evidence: list[evidence.Evidence]


def fit(snapshots: Snapshots, present: Adjustments, unknowns: Sequence[Unknown]) -> Fit:
    search = _Search(snapshots, present, unknowns)
    # These two mend small errors, and far from the answer would only stand in for its curvature.
    fine = np.array([unknown.kind in (CAPACITY, METER) for unknown in unknowns])
    stale = ~fine
    for choice in range(_MOST_CHOICES):
        search.measure(stale)
        went_far = search.settle() > _LINEAR_WITHIN
        if choice and not went_far:
            break
        stale = went_far | fine | search.chosen
    logs = search.at * search.pulls
    found = evidence.weigh(unknowns, search.damped_slopes(), search.chosen)
    return Fit(moved(present, unknowns, logs), logs, found)


class _Search:
    """`at` is in units of each unknown's pull."""

    def __init__(self, snapshots: Snapshots, present: Adjustments, unknowns: Sequence[Unknown]):
        self.snapshots, self.present, self.unknowns = snapshots, present, unknowns
        self.pulls = np.array([unknown.kind.pull for unknown in unknowns])
        self.low, self.high = (each / self.pulls for each in bounds(present, unknowns))
        self.at: Floats = np.zeros(len(unknowns))
        self.chosen: Flags = np.zeros(len(unknowns), dtype=bool)
        self.solved = self._solve(self.at)
        self.misfit = Misfit(snapshots, self.solved)
        if self.misfit.sound.mean() < 0.5:
            raise ThinHistoryError(
                "EPANET finds no solution for most of the history; check that the recorded speeds "
                "and valve states belong to this model"
            )
        self.changes = np.zeros((*self.solved.shape, len(unknowns)))
        self.weights = self.misfit.weights(self.solved)

    def measure(self, which: Flags) -> None:
        """Refreshes these columns of the Jacobian."""
        for index in np.flatnonzero(which).tolist():
            unknown, change = self.unknowns[index], np.zeros_like(self.solved)
            if unknown.kind in (EFFICIENCY, METER):  # neither moves any water
                column, sign = self._column(unknown), 1 if unknown.kind is METER else -1
                change[:, column] = sign * self.solved[:, column] * unknown.kind.pull
            else:
                is_pump = unknown.kind in (HEAD, CAPACITY)
                only = self.solved[:, self._column(unknown)] > 0 if is_pump else None
                nudged = self.at + _NUDGE * (np.arange(len(self.at)) == index)
                change = (self._solve(nudged, only) - self.solved) / _NUDGE
            self.changes[..., index] = np.nan_to_num(change)

    def settle(self) -> float:
        """Chooses what to fit, and fits it. Returns the longest change."""
        began, stride = self.at, self._step(choosing=True)
        for _ in range(_MOST_ROUNDS):
            if stride < _SMALL_STEP:
                break
            if stride > _LINEAR_WITHIN:
                self.measure(self.chosen)
            stride = self._step(choosing=False)
        return float(np.abs(self.at - began).max())

    def _step(self, *, choosing: bool) -> float:
        """Moves to the linear problem's answer, or as far as helps. Returns the longest change."""
        aim = self.at
        for turn in range(3 if choosing else 1):
            self.weights = self.misfit.weights(self.solved + self.changes @ (aim - self.at))
            slopes = self.misfit.slopes(self.changes, self.weights)
            at_present = self.misfit.errors(self.solved, self.weights) - slopes @ self.at
            if choosing and turn == 0:  # until it is fitted, a gross error passes for noise
                self.chosen = self.chosen | [not each.kind.on_evidence for each in self.unknowns]
            elif choosing:
                damping = _damping(at_present + slopes @ aim)
                damped = slopes * damping[:, None]
                self.chosen = evidence.choose(self.unknowns, damped, at_present * damping)
            aim = self._least_squares(slopes, at_present, aim)
        # Dropping an unknown may cost a little, and is taken all the same.
        to_beat = self._cost(self.solved, self.at, self.weights) + 20 * choosing
        for _ in range(_MOST_HALVINGS):
            solved = self._solve(aim)
            solved = np.where(np.isnan(solved), self.solved, solved)
            if self._cost(solved, aim, self.weights) <= to_beat:
                stride = float(np.abs(aim - self.at).max())
                self.at, self.solved = aim, solved
                return stride
            aim = (aim + self.at) / 2
        return 0.0

    def damped_slopes(self) -> Floats:
        damping = _damping(self.misfit.errors(self.solved, self.weights))
        return self.misfit.slopes(self.changes, self.weights) * damping[:, None]

    def _least_squares(self, slopes: Floats, at_present: Floats, guess: Floats) -> Floats:
        from scipy.optimize import least_squares

        aim, chosen = np.zeros(len(self.at)), self.chosen
        if chosen.any():
            matrix = np.vstack((slopes[:, chosen], np.eye(chosen.sum())))
            offsets = np.append(at_present, np.zeros(chosen.sum()))
            aim[chosen] = least_squares(
                lambda at: matrix @ at + offsets,
                np.clip(guess, self.low, self.high)[chosen],
                jac=lambda _: matrix.copy(),
                bounds=(self.low[chosen], self.high[chosen]),
                loss=_loss,
                x_scale="jac",
                ftol=1e-6,
                max_nfev=40,
            ).x
        return aim

    def _cost(self, solved: Floats, at: Floats, weights: Weights) -> float:
        return float(_loss(np.append(self.misfit.errors(solved, weights), at) ** 2)[0].sum())

    def _solve(self, at: Floats, only: Flags | None = None) -> Floats:
        logs = at * self.pulls
        solved = self.snapshots.solved(moved(self.present, self.unknowns, logs), only)
        for unknown, log in zip(self.unknowns, logs, strict=True):
            if unknown.kind is METER:
                solved[:, self._column(unknown)] *= np.exp(log)
        return solved

    def _column(self, unknown: Unknown) -> int:
        """Of a pump's power for its efficiency, and otherwise of its flow."""
        network = self.snapshots.stage.site.network
        pump = list(network.pumps).index(unknown.id)
        return len(network.tanks) + pump + len(network.pumps) * (unknown.kind is EFFICIENCY)


def _loss(squares: Floats) -> Floats:
    """Cauchy's loss and its slope. Given no curvature, scipy does reweighted least squares."""
    ratio = 1 + squares / _WILD**2
    return np.array([_WILD**2 * np.log(ratio), 1 / ratio, np.zeros_like(ratio)])


def _damping(errors: Floats) -> Floats:
    return np.asarray(_loss(errors**2)[1] ** 0.5)
