"""Which starts and stops a Levenberg-Marquardt step should try.

Steps are taken as if a pump could be partly on, and rounded. A Jacobian takes long and its
predictions do not, so it ranks many roundings and small changes before any is simulated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pumpwright.planning.published.differences import Jacobian, damped_step
from pumpwright.planning.published.encoding import Encoding
from pumpwright.planning.published.penalty import apply_weight, squares
from pumpwright.planning.published.trials import Iterate
from pumpwright_adapters.units import Flags, Floats

_SWITCH_DAMPINGS = (0.0003, 0.003, 0.03, 0.3)
_SPEED_DAMPING = 0.1
_ROUNDINGS = (0.25, 0.5, 0.75)
_SMALL_CHANGES = 8


@dataclass(frozen=True)
class Switching:
    encoding: Encoding
    at: Iterate
    speeds: Jacobian
    switches: Jacobian
    weight: float

    def proposals(self) -> Iterator[Floats]:
        """Controls that should beat the present ones, the most promising first."""
        patterns = {p.tobytes(): p for p in (*self._rounded_steps(), *self._small_changes())}
        patterns.pop(self._running.tobytes(), None)
        predicted = sorted(map(self._with_speeds, patterns.values()), key=lambda pair: pair[0])
        to_beat = self.at.objective(self.weight)
        return (controls for objective, controls in predicted if objective < to_beat)

    @property
    def _running(self) -> Flags:
        return self.at.controls > 0

    def _rounded_steps(self) -> Iterator[Flags]:
        speeds, switches = self.speeds, self.switches
        both = Jacobian(
            switches.cells,
            np.hstack((switches.slopes, speeds.slopes)),
            np.append(switches.minimum, speeds.minimum),
            np.append(switches.maximum, speeds.maximum),
        )
        is_switch = np.arange(len(both.minimum)) < len(switches.minimum)
        for damping in _SWITCH_DAMPINGS:
            dampings = np.where(is_switch, damping, max(_SPEED_DAMPING, damping * 30))
            step, _ = damped_step(self.at.residuals, both, self.weight, dampings)
            flipped = np.zeros(switches.cells.shape)
            flipped[switches.cells] = step[is_switch]
            share_on = np.where(self._running, 1 - flipped, flipped)
            for rounding in _ROUNDINGS:
                yield self.encoding.enforce_commitment(share_on > rounding)
                # Rounding the running total keeps the time that each pump has run.
                total = np.floor(np.cumsum(share_on, axis=0) + rounding)
                yield self.encoding.enforce_commitment(np.diff(total, axis=0, prepend=0) > 0)

    def _small_changes(self) -> Iterator[Flags]:
        """The best lawful ones that switch a control, or two with one beside a start or a stop."""
        cells = self.switches.cells
        r = apply_weight(self.at.residuals, self.weight)[:, None]
        slopes = apply_weight(self.switches.slopes, self.weight)
        firsts = np.flatnonzero(self.encoding.edges(self._running)[cells])
        table = np.array(
            [squares(r + slopes), *(squares(r + slopes + slopes[:, [i]]) for i in firsts)]
        )
        places, found = np.argwhere(cells), 0
        for best in np.argsort(table, axis=None)[: 50 * _SMALL_CHANGES]:
            row, column = divmod(int(best), len(places))
            pattern = self._running
            for index in (column, firsts[row - 1]) if row else (column,):
                pattern[tuple(places[index])] ^= True
            if np.array_equal(self.encoding.enforce_commitment(pattern), pattern):
                yield pattern
                found += 1
            if found == _SMALL_CHANGES:
                return

    def _with_speeds(self, running: Flags) -> tuple[float, Floats]:
        """The predicted objective and the controls, once the speeds make up for this pattern."""
        speeds, encoding = self.speeds, self.encoding
        flips = (running != self._running)[self.switches.cells]
        still = running[speeds.cells]
        movable = replace(speeds, minimum=speeds.minimum * still, maximum=speeds.maximum * still)
        residuals = self.at.residuals + self.switches.slopes @ flips
        step, objective = damped_step(residuals, movable, self.weight, _SPEED_DAMPING)
        wanted = encoding.speeds(self.at.controls)
        wanted[speeds.cells] += step * encoding.high[speeds.cells]
        return objective, encoding.controls(running, wanted)
