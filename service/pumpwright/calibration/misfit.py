"""Holds the model's snapshots against the measurements, each error in units of its own noise."""

from dataclasses import dataclass

import numpy as np

from pumpwright.calibration.cleaning import Flags, spread
from pumpwright.calibration.drift import Drift, likeliest_drift
from pumpwright.calibration.playback import output_columns
from pumpwright.calibration.snapshots import Snapshots
from pumpwright_adapters.epanet.network import Floats

_SNAPSHOT_ERROR_M = 0.002  # of letting one solve stand for a spell
_LEAST_ERROR_SHARE = 0.002
_LEAST_RUNNING_SHARE = 0.02


@dataclass(frozen=True)
class Weights:
    drift: Drift
    readings: Floats  # by spell and reading


class Misfit:
    """`solved` arguments are as `Snapshots.solved` gives them; `first` sets which spells count."""

    def __init__(self, snapshots: Snapshots, first: Floats) -> None:
        stage, spells = snapshots.stage, snapshots.spells
        record, tanks = stage.record, list(stage.site.network.tanks.values())
        self.sound: Flags = np.isfinite(first.sum(axis=1))
        self._follows = spells.follows & self.sound & np.append(False, self.sound[:-1])
        self._step_s, self._seconds = record.step_s, spells.lengths * record.step_s
        self._tanks = np.flatnonzero(record.gauged)
        self._mix = _channels(np.array([tanks[index].area_m2 for index in self._tanks]))
        level_m = record.level_m[:, self._tanks]
        held_m3 = level_m.copy()
        for column, index in enumerate(self._tanks):
            held_m3[:, column] = tanks[index].volume_m3(level_m[:, column])
        rows = np.where(np.isfinite(level_m), np.arange(len(record))[:, None] + record.lag, np.nan)
        firsts = np.array([each.start for each in spells.rows])[:, None]
        self._within_s = np.nan_to_num(spells.means(rows) - firsts) * record.step_s
        self._held_m3 = np.nan_to_num(spells.means(held_m3))
        counts = spells.counts(level_m) * self.sound[:, None]
        noise_m2 = record.level_noise_m[self._tanks] ** 2 / np.maximum(counts, 1)
        shares = self._mix * np.array([tanks[index].area_m2 for index in self._tanks])[:, None]
        noise_m2 = (noise_m2 + _SNAPSHOT_ERROR_M**2) @ shares**2
        self._noise_m2 = np.where((counts == 0) @ shares > 0, np.inf, noise_m2)
        self.columns = [len(tanks) + column for column in output_columns(stage)]
        readings = np.array(snapshots.readings).reshape(-1, len(record)).T
        self._read = np.nan_to_num(spells.means(readings))
        self._counts = spells.counts(readings) * self.sound[:, None]
        for column, signal in enumerate(record.readings):
            if signal.name != "pressure":  # a stopped pump says nothing of its curves
                read, modelled = self._read[:, column], first[:, self.columns[column]]
                least = _LEAST_RUNNING_SHARE * np.nanmax(modelled, initial=0)
                self._counts[:, column] *= (read > least) & (modelled > 0)

    def weights(self, solved: Floats) -> Weights:
        """As the errors of this solution suggest."""
        solved = np.nan_to_num(solved)
        inflow_m_per_s = solved[:, self._tanks] / 1000 @ self._mix
        switch_m = np.diff(inflow_m_per_s, axis=0, prepend=inflow_m_per_s[:1]) * self._step_s
        gaps_m = self._added_m(solved[..., None])[..., 0] - self._held_m3 @ self._mix
        hours = self._seconds / 3600
        drift = likeliest_drift(gaps_m, self._noise_m2, hours, switch_m, self._follows)
        errors = (solved[:, self.columns] - self._read) * self._counts**0.5
        noise = [
            max(spread(each[counts > 0]), _LEAST_ERROR_SHARE * spread(read[counts > 0]), 1e-6)
            for each, read, counts in zip(errors.T, self._read.T, self._counts.T, strict=True)
        ]
        return Weights(drift, self._counts**0.5 / np.array(noise))

    def errors(self, solved: Floats, weights: Weights) -> Floats:
        """One long vector."""
        solved = np.nan_to_num(solved)[..., None]
        gaps_m = self._added_m(solved) - (self._held_m3 @ self._mix)[..., None]
        misses = solved[:, self.columns] - self._read[..., None]
        return self._weighed(gaps_m, misses, weights)[:, 0]

    def slopes(self, changes: Floats, weights: Weights) -> Floats:
        """How that vector moves with changes of a solution, which lie along a third axis."""
        return self._weighed(self._added_m(changes), changes[:, self.columns], weights)

    def _weighed(self, gaps_m: Floats, misses: Floats, weights: Weights) -> Floats:
        levels = weights.drift.whitened(gaps_m)[weights.drift.weight > 0]
        readings = (misses * weights.readings[..., None])[self._counts > 0]
        return np.concatenate((levels, readings))

    def _added_m(self, solved: Floats) -> Floats:
        """What the inflows have added by the time of each spell's measured levels."""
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
