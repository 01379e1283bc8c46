"""A quantity that changes in steps, and its exact mean over any span. Times are ms since 1970."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pumpwright_adapters.tables.series import Floats, Ints


class Curve(Protocol):
    def changes(self, start: int, end: int) -> Ints:
        """Every instant in the span at which the value may change, in any order, and maybe more."""

    def at(self, times: Ints) -> Floats: ...


@dataclass(frozen=True)
class Constant:
    value: float

    def changes(self, start: int, end: int) -> Ints:
        return np.empty(0, np.int64)

    def at(self, times: Ints) -> Floats:
        return np.full(len(times), self.value)


def step_means(curve: Curve, edges: Ints) -> Floats:
    """The mean between each edge and the next. An empty step has the value at its instant."""
    changes = curve.changes(int(edges[0]), int(edges[-1]))
    cuts = np.union1d(changes[(changes > edges[0]) & (changes < edges[-1])], edges)
    values = curve.at(cuts)
    at_start = values[np.searchsorted(cuts, edges[:-1])]
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    # Summed as differences, so that a step with one price has exactly that price.
    excess = np.bincount(step, (values[:-1] - at_start[step]) * np.diff(cuts), len(at_start))
    return np.asarray(at_start + excess / np.maximum(np.diff(edges), 1))
