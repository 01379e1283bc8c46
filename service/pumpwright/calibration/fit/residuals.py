"""Compares the model's steady states with the measurements, each in units of its noise."""

from dataclasses import dataclass

import numpy as np

from pumpwright.calibration.data.cleaning import robust_sd
from pumpwright.calibration.fit.drift import Drift, likeliest_drift
from pumpwright.calibration.fit.simulation import output_columns
from pumpwright.calibration.fit.steady_states import SteadyStates
from pumpwright.calibration.fit.varying_demand import ReadingWeights, likeliest_weights
from pumpwright_adapters.units import Flags, Floats

_STEADY_STATE_ERROR_M = 0.002  # the error of representing a period by one solve
_MIN_ERROR_SHARE = 0.002
_MIN_RUNNING_SHARE = 0.02


@dataclass(frozen=True)
class Weights:
    drift: Drift
    readings: ReadingWeights


class Residuals:
    """`solved` arguments are results of `SteadyStates.solve`. `first` sets which periods count."""

    def __init__(self, steady_states: SteadyStates, first: Floats) -> None:
        case, periods = steady_states.case, steady_states.periods
        dataset, tanks = case.dataset, list(case.site.network.tanks.values())
        self.solvable: Flags = np.isfinite(first.sum(axis=1))
        self._follows = periods.follows & self.solvable & np.append(False, self.solvable[:-1])
        self._step_s, self._seconds = dataset.step_s, periods.lengths * dataset.step_s
        self._tanks = np.flatnonzero(dataset.has_level)
        self._mix = _channels(np.array([tanks[index].area_m2 for index in self._tanks]))
        level_m = dataset.level_m[:, self._tanks]
        held_m3 = level_m.copy()
        for column, index in enumerate(self._tanks):
            held_m3[:, column] = tanks[index].volume_m3(level_m[:, column])
        rows = np.where(
            np.isfinite(level_m), np.arange(len(dataset))[:, None] + dataset.lag, np.nan
        )
        firsts = np.array([each.start for each in periods.rows])[:, None]
        self._within_s = np.nan_to_num(periods.means(rows) - firsts) * dataset.step_s
        self._held_m3 = np.nan_to_num(periods.means(held_m3))
        counts = periods.counts(level_m) * self.solvable[:, None]
        noise_m2 = dataset.level_noise_m[self._tanks] ** 2 / np.maximum(counts, 1)
        shares = self._mix * np.array([tanks[index].area_m2 for index in self._tanks])[:, None]
        noise_m2 = (noise_m2 + _STEADY_STATE_ERROR_M**2) @ shares**2
        self._noise_m2 = np.where((counts == 0) @ shares > 0, np.inf, noise_m2)
        self.columns = [len(tanks) + column for column in output_columns(case)]
        readings = np.array(steady_states.readings).reshape(-1, len(dataset)).T
        self._read = np.nan_to_num(periods.means(readings))
        self._counts = periods.counts(readings) * self.solvable[:, None]
        for column, signal in enumerate(dataset.readings):
            if signal.name != "pressure":  # a stopped pump says nothing of its curves
                read, modelled = self._read[:, column], first[:, self.columns[column]]
                minimum = _MIN_RUNNING_SHARE * np.nanmax(modelled, initial=0)
                self._counts[:, column] *= (read > minimum) & (modelled > 0)
        by_reading = zip(self._read.T, self._counts.T, strict=True)
        usual = np.array([robust_sd(read[counts > 0]) for read, counts in by_reading])
        self._minimum_noise = np.maximum(_MIN_ERROR_SHARE * usual, 1e-6)
        slopes = steady_states.demand_slopes
        self._demand_slopes = (np.zeros((*first.shape, 0)) if slopes is None else slopes)[
            :, self.columns
        ]

    def weights(self, solved: Floats) -> Weights:
        """As the errors of this solution suggest."""
        solved = np.nan_to_num(solved)
        inflow_m_per_s = solved[:, self._tanks] / 1000 @ self._mix
        switch_m = np.diff(inflow_m_per_s, axis=0, prepend=inflow_m_per_s[:1]) * self._step_s
        gaps_m = self._added_m(solved[..., None])[..., 0] - self._held_m3 @ self._mix
        hours = self._seconds / 3600
        drift = likeliest_drift(gaps_m, self._noise_m2, hours, switch_m, self._follows)
        misses = solved[:, self.columns] - self._read
        return Weights(
            drift, likeliest_weights(misses, self._counts, self._demand_slopes, self._minimum_noise)
        )

    def errors(self, solved: Floats, weights: Weights) -> Floats:
        """One long vector."""
        solved = np.nan_to_num(solved)[..., None]
        gaps_m = self._added_m(solved) - (self._held_m3 @ self._mix)[..., None]
        misses = solved[:, self.columns] - self._read[..., None]
        return self._apply_weights(gaps_m, misses, weights)[:, 0]

    def slopes(self, changes: Floats, weights: Weights) -> Floats:
        """How that vector moves with changes of a solution, which lie along a third axis."""
        return self._apply_weights(self._added_m(changes), changes[:, self.columns], weights)

    def _apply_weights(self, gaps_m: Floats, misses: Floats, weights: Weights) -> Floats:
        levels = weights.drift.whiten(gaps_m)[weights.drift.weight > 0]
        readings = weights.readings.whiten(misses)[self._counts > 0]
        return np.concatenate((levels, readings))

    def _added_m(self, solved: Floats) -> Floats:
        """What the inflows have added by the time of each period's measured levels."""
        inflow_m3_per_s = solved[:, self._tanks] / 1000
        added_m3 = inflow_m3_per_s * self._seconds[:, None, None]
        by_then_m3 = (
            np.cumsum(added_m3, axis=0) - added_m3 + inflow_m3_per_s * self._within_s[..., None]
        )
        return np.asarray(np.einsum("stu,tc->scu", by_then_m3, self._mix))


def _channels(area_m2: Floats) -> Floats:
    """From volumes to each tank's level, and to the level of all together.

    Water that the model puts in the wrong tank leaves that last one true.
    """
    each = np.diag(1 / area_m2)
    if len(area_m2) < 2:
        return each
    return np.column_stack((each, np.full(len(area_m2), 1 / area_m2.sum())))
