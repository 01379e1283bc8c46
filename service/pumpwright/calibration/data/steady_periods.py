"""Splits a dataset into periods of steady controls. One hydraulic solve represents each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pumpwright.calibration.data.cleaning import FINE_STEP_S, change_threshold, robust_sd
from pumpwright.calibration.data.dataset import Dataset
from pumpwright_adapters.units import Flags, Floats

PERIOD_S = 1800


@dataclass(frozen=True)
class SteadyPeriods:
    """Runs of rows, in order of time."""

    rows: tuple[range, ...]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def lengths(self) -> Floats:
        return np.array([len(rows) for rows in self.rows], dtype=float)

    @property
    def follows(self) -> Flags:
        """Whether each begins where the one before it ends."""
        stops = [-1, *(rows.stop for rows in self.rows)]
        return np.array([rows.start == stop for rows, stop in zip(self.rows, stops, strict=False)])

    def where(self, kept: Flags) -> "SteadyPeriods":
        return SteadyPeriods(
            tuple(rows for rows, keep in zip(self.rows, kept, strict=True) if keep)
        )

    def table(self, values: Floats) -> Floats:
        """Values by row, laid out by period and row within it, and padded with NaN."""
        places = np.arange(int(self.lengths.max(initial=1)))
        rows = np.array([rows.start for rows in self.rows], dtype=int)[:, None] + places
        table = values[np.minimum(rows, len(values) - 1)].astype(float)
        table[places >= self.lengths[:, None]] = np.nan
        return np.asarray(table)

    def counts(self, values: Floats) -> Floats:
        return np.asarray(np.isfinite(self.table(values)).sum(axis=1), dtype=float)

    def means(self, values: Floats) -> Floats:
        """NaN for a period with no value."""
        counts = self.counts(values)
        return np.asarray(np.nansum(self.table(values), axis=1) / np.where(counts, counts, np.nan))

    def drop_outliers(self, values: Floats) -> Floats:
        """Values by row, without those that are far from the rest of their period."""
        table = self.table(values)
        counts = np.isfinite(table).sum(axis=1, keepdims=True)
        medians = np.take_along_axis(np.sort(table), counts // 2, axis=1)  # NaN sorts last
        scale = np.abs(medians) + 0.05 * robust_sd(medians[medians != 0]) + 1e-9
        noise = (
            robust_sd((np.diff(table) / scale)[np.abs(medians[:, 0]) > scale[:, 0] / 2]) / 2**0.5
        )
        near = np.abs(table - medians) <= (5 * noise + 0.02) * scale
        drop_outliers = np.full(len(values), np.nan)
        for rows, each, keep in zip(self.rows, table, near, strict=True):
            drop_outliers[rows.start : rows.stop] = np.where(keep, each, np.nan)[: len(rows)]
        return drop_outliers


def control_changes(dataset: Dataset, states: Sequence[object] = ()) -> Flags:
    """The rows in which a control is not what it was in the row before."""
    changed = np.zeros(len(dataset), dtype=bool)
    for control in dataset.controls.values():
        moved = np.abs(np.diff(control)) > change_threshold(control)
        changed[1:] |= moved | np.diff(control > 0)
    for row in range(1, len(states)):
        changed[row] |= states[row] != states[row - 1]
    return changed


def split_periods(
    dataset: Dataset, usable: Flags, changed: Flags, longest_s: int = PERIOD_S
) -> SteadyPeriods:
    """Periods also end on the model's clock, where its patterns step."""
    begins = changed | (np.diff(dataset.model_s // longest_s, prepend=-1) != 0)
    begins |= np.diff(usable, prepend=False)
    edges = [*np.flatnonzero(begins).tolist(), len(dataset)]
    return SteadyPeriods(tuple(rows for rows in map(range, edges, edges[1:]) if usable[rows.start]))


def drop_transients(dataset: Dataset, values: Floats, changed: Flags) -> Floats:
    """Readings, less those that may have been taken on either side of a change."""
    if dataset.step_s > FINE_STEP_S:
        return values
    unsure = changed | (np.append(changed[1:], False) & dataset.history.averaged)
    return np.where(unsure, np.nan, values)
