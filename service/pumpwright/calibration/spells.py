"""Cuts a record into spells of steady controls, for each of which one solve can stand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pumpwright.calibration.cleaning import FINE_STEP_S, Flags, change_threshold, spread
from pumpwright.calibration.record import Record
from pumpwright_adapters.epanet.network import Floats

SPELL_S = 1800


@dataclass(frozen=True)
class Spells:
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

    def where(self, kept: Flags) -> "Spells":
        return Spells(tuple(rows for rows, keep in zip(self.rows, kept, strict=True) if keep))

    def table(self, values: Floats) -> Floats:
        """Values by row, laid out by spell and row within it, and padded with NaN."""
        places = np.arange(int(self.lengths.max(initial=1)))
        rows = np.array([rows.start for rows in self.rows], dtype=int)[:, None] + places
        table = values[np.minimum(rows, len(values) - 1)].astype(float)
        table[places >= self.lengths[:, None]] = np.nan
        return np.asarray(table)

    def counts(self, values: Floats) -> Floats:
        return np.asarray(np.isfinite(self.table(values)).sum(axis=1), dtype=float)

    def means(self, values: Floats) -> Floats:
        """NaN for a spell with no value."""
        counts = self.counts(values)
        return np.asarray(np.nansum(self.table(values), axis=1) / np.where(counts, counts, np.nan))

    def tamed(self, values: Floats) -> Floats:
        """Values by row, less those that stand far from the rest of their spell."""
        table = self.table(values)
        counts = np.isfinite(table).sum(axis=1, keepdims=True)
        medians = np.take_along_axis(np.sort(table), counts // 2, axis=1)  # NaN sorts last
        scale = np.abs(medians) + 0.05 * spread(medians[medians != 0]) + 1e-9
        noise = spread((np.diff(table) / scale)[np.abs(medians[:, 0]) > scale[:, 0] / 2]) / 2**0.5
        near = np.abs(table - medians) <= (5 * noise + 0.02) * scale
        tamed = np.full(len(values), np.nan)
        for rows, each, keep in zip(self.rows, table, near, strict=True):
            tamed[rows.start : rows.stop] = np.where(keep, each, np.nan)[: len(rows)]
        return tamed


def changes(record: Record, states: Sequence[object] = ()) -> Flags:
    """The rows in which a control is not what it was in the row before."""
    changed = np.zeros(len(record), dtype=bool)
    for control in record.controls.values():
        moved = np.abs(np.diff(control)) > change_threshold(control)
        changed[1:] |= moved | np.diff(control > 0)
    for row in range(1, len(states)):
        changed[row] |= states[row] != states[row - 1]
    return changed


def cut(record: Record, usable: Flags, changed: Flags, longest_s: int = SPELL_S) -> Spells:
    """Spells also end on the model's clock, where its patterns step."""
    begins = changed | (np.diff(record.model_s // longest_s, prepend=-1) != 0)
    begins |= np.diff(usable, prepend=False)
    edges = [*np.flatnonzero(begins).tolist(), len(record)]
    return Spells(tuple(rows for rows in map(range, edges, edges[1:]) if usable[rows.start]))


def settled(record: Record, values: Floats, changed: Flags) -> Floats:
    """Readings, less those that may have been taken on either side of a change."""
    if record.step_s > FINE_STEP_S:
        return values
    unsure = changed | (np.append(changed[1:], False) & record.history.averaged)
    return np.where(unsure, np.nan, values)
