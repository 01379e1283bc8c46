"""Levenberg-Marquardt with finite differences, under an exterior penalty that grows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from pumpwright.planning.published.differences import damped_step, speed_columns, switch_columns
from pumpwright.planning.published.encoding import Encoding
from pumpwright.planning.published.switching import Switching
from pumpwright.planning.published.trials import Iterate, Trials
from pumpwright_adapters.units import Floats

_FIRST_DAMPING, _MIN_DAMPING, _MAX_DAMPING = 0.3, 1e-3, 1e5
_WORTHWHILE = 1e-4  # a gain, as a share of a day's cost
_MAX_ITERATIONS, _TRIAL_ITERATIONS = 20, 4
_PROPOSALS = 4


@dataclass
class Marquardt:
    trials: Trials
    encoding: Encoding
    difference_step: float
    controls: Floats  # the best so far under the present weight

    def run(self, weights: Sequence[float]) -> None:
        """Stops once it has converged. Each weight may use half of the budget that is left."""
        for weight in weights:
            with self.trials.stage(1.0 if weight == weights[-1] else 0.5):
                self._converge(weight)

    def _converge(self, weight: float) -> None:
        self.trials.correct_near(self.controls)
        point: Iterate | None = self._descend(self.trials(self.controls), weight, _MAX_ITERATIONS)
        while point is not None:
            self.controls = point.controls
            point = self._try_switching(point, weight)
        self.trials.correct_near(self.controls)
        self._descend(self.trials(self.controls), weight, _MAX_ITERATIONS)

    def _try_switching(self, point: Iterate, weight: float) -> Iterate | None:
        """A better point with other starts and stops, if the differences lead to one."""
        if not self.encoding.switchable.any():
            return None
        speeds = speed_columns(self.trials, self.encoding, point, self.difference_step)
        switches = switch_columns(self.trials, self.encoding, point)
        proposals = Switching(self.encoding, point, speeds, switches, weight).proposals()
        to_beat = point.objective(weight) - _WORTHWHILE
        tried = [self.trials(controls) for controls in islice(proposals, 3 * _PROPOSALS)]
        for trial in sorted(tried, key=lambda each: each.objective(weight))[:_PROPOSALS]:
            found = self._descend(trial, weight, _TRIAL_ITERATIONS, to_beat)
            if found.objective(weight) < to_beat:
                return found
        return None

    def _descend(
        self, point: Iterate, weight: float, iterations: int, to_beat: float = float("inf")
    ) -> Iterate:
        """Moves the speeds alone. It gives up early on a point that will not reach `to_beat`."""
        damping = _FIRST_DAMPING
        for left in reversed(range(iterations)):
            before = point.objective(weight)
            point, damping = self._iterate(point, weight, damping)
            after = point.objective(weight)
            if after < to_beat:
                self.controls = point.controls
            if before - after < _WORTHWHILE or after - left * (before - after) > to_beat:
                break
        return point

    def _iterate(self, point: Iterate, weight: float, damping: float) -> tuple[Iterate, float]:
        columns = speed_columns(self.trials, self.encoding, point, self.difference_step)
        cells, now = columns.cells, point.objective(weight)
        while cells.any() and damping < _MAX_DAMPING:
            step, predicted = damped_step(point.residuals, columns, weight, damping)
            speeds = point.controls.copy()
            speeds[cells] += step * self.encoding.high[cells]
            trial = self.trials(self.encoding.controls(point.controls > 0, speeds))
            gain = now - trial.objective(weight)
            if gain > 0:
                trusted = gain > (now - predicted) / 2
                return trial, max(damping / 4, _MIN_DAMPING) if trusted else damping * 2
            damping *= 5
        return point, damping
