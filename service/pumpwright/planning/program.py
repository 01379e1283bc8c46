"""A linear program, some of whose variables are whole, written in arrays and solved by HiGHS."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwright_adapters.epanet.network import Floats

Indexes = NDArray[np.intp]
Term = tuple[Indexes, ArrayLike]
"""Variables and their coefficients. The last axis is summed over; the others index the rows."""

_NEGLIGIBLE = 1e-8
_ANSWERS = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)


@dataclass(frozen=True)
class Solution:
    values: Floats
    objective: float
    duals: Floats  # by row; empty after a search for whole values


class Program:
    """Add variables, costs and rows; then solve as often as needed, changing bounds between."""

    def __init__(self) -> None:
        self.low, self.high, self._cost = np.empty(0), np.empty(0), np.empty(0)
        self.whole = np.empty(0, dtype=np.intp)
        self.constant = 0.0
        self._blocks: list[tuple[Indexes, Indexes, Floats, Floats, Floats]] = []
        self._rows = 0
        self._highs: highspy.Highs = None

    def add(self, low: ArrayLike, high: ArrayLike, *, whole: bool = False) -> Indexes:
        """New variables, in the shape of their bounds."""
        lows, highs = np.broadcast_arrays(low, high)
        added = len(self.low) + np.arange(lows.size).reshape(lows.shape)
        self.low, self.high = np.append(self.low, lows), np.append(self.high, highs)
        self._cost = np.append(self._cost, np.zeros(lows.size))
        if whole:
            self.whole = np.append(self.whole, added)
        return added

    def charge(self, variables: Indexes, price: ArrayLike) -> None:
        indexes, prices = np.broadcast_arrays(variables, price)
        self._cost += np.bincount(indexes.ravel(), prices.ravel(), len(self._cost))

    def require(self, terms: Sequence[Term], low: ArrayLike, high: ArrayLike) -> Indexes:
        """Rows `low <= sum <= high`, in which no variable may stand twice.

        Returns their indexes: -1 for a row that is left out because neither side binds.
        """
        pairs = [np.broadcast_arrays(*term) for term in terms]
        shape = np.broadcast_shapes(
            np.shape(low), np.shape(high), *(v.shape[:-1] for v, _ in pairs)
        )
        lows, highs = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        kept = np.isfinite(lows) | np.isfinite(highs)
        variables, factors = (
            np.concatenate(
                [np.broadcast_to(p[i], (*shape, p[i].shape[-1]))[kept] for p in pairs], 1
            )
            for i in (0, 1)
        )
        used = np.abs(factors) > _NEGLIGIBLE
        self._blocks.append((used.sum(1), variables[used], factors[used], lows[kept], highs[kept]))
        rows = np.full(shape, -1)
        rows[kept] = self._rows + np.arange(len(used))
        self._rows += len(used)
        return rows

    def prefer(self, terms: Sequence[Term], least: ArrayLike, price: ArrayLike) -> Indexes:
        """Rows `sum >= least` that may fall short at a price, so that there is always an answer."""
        shapes = (np.broadcast_shapes(v.shape, np.shape(f))[:-1] for v, f in terms)
        wanted = np.broadcast_to(least, np.broadcast_shapes(np.shape(least), *shapes))
        binds = np.isfinite(wanted)
        if not binds.any():
            return np.full(wanted.shape, -1)
        slack = np.zeros(wanted.shape, dtype=np.intp)
        slack[binds] = self.add(np.zeros(binds.sum()), np.inf)
        self.charge(slack, np.where(binds, price, 0.0))
        return self.require([*terms, (slack[..., None], 1.0)], wanted, np.inf)

    def bound(self, variables: Indexes, low: ArrayLike, high: ArrayLike) -> None:
        differs = (self.low[variables] != low) | (self.high[variables] != high)
        self.low[variables], self.high[variables] = low, high
        if self._highs is not None and differs.any():
            changed = np.unique(variables[differs]).astype(np.int32)
            self._highs.changeColsBounds(
                len(changed), changed, self.low[changed], self.high[changed]
            )

    def relaxed(self, seconds: float) -> Solution | None:
        """The optimum if whole variables may be fractions. Each solve starts from the last."""
        if self._highs is None:
            self._highs = self._loaded(whole=False)
            self._highs.setOptionValue("presolve", "off")
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
        highs.run()
        if highs.getModelStatus() not in _ANSWERS:  # a worn basis can defeat the simplex
            highs.clearSolver()
            highs.setOptionValue("presolve", "on")
            highs.run()
            highs.setOptionValue("presolve", "off")
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = highs.getSolution()
        return Solution(
            np.array(found.col_value), highs.getObjectiveValue(), np.array(found.row_dual)
        )

    def copy(self) -> "Program":
        """A program that can be added to, though this one has been solved."""
        twin = copy.copy(self)
        twin.low, twin.high, twin._cost = self.low.copy(), self.high.copy(), self._cost.copy()
        twin._blocks, twin._highs = list(self._blocks), None
        return twin

    def search(
        self, start: Floats | None, nodes: int, gap: float, seconds: float
    ) -> Solution | None:
        """The best whole answer that branch and bound finds in so many nodes."""
        highs = self._loaded(whole=True)
        options = {
            "mip_max_nodes": nodes,
            "mip_rel_gap": gap,
            "time_limit": max(seconds, 1e-3),
            "mip_allow_restart": False,
            "mip_pscost_minreliable": 0,
            "mip_detect_symmetry": False,
            "mip_heuristic_run_feasibility_jump": False,
        }
        for option, value in options.items():
            highs.setOptionValue(option, value)
        if start is not None:
            given = highspy.HighsSolution()
            given.col_value = start
            highs.setSolution(given)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        values = np.array(highs.getSolution().col_value)
        return Solution(values, highs.getObjectiveValue(), np.empty(0))

    def _loaded(self, *, whole: bool) -> highspy.Highs:
        counts, variables, factors, lows, highs = map(
            np.concatenate, zip(*self._blocks, strict=True)
        )
        kinds = np.zeros(len(self.low), dtype=np.int32)
        kinds[self.whole] = whole
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 1)
        solver.passModel(
            len(self.low),
            self._rows,
            len(factors),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            self.constant,
            self._cost,
            self.low,
            self.high,
            lows.astype(float),
            highs.astype(float),
            (np.cumsum(counts) - counts).astype(np.int32),
            variables.astype(np.int32),
            factors.astype(float),
            kinds,
        )
        return solver
