"""The residuals' Jacobian by finite differences, and the damped step that it suggests."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from pumpwright.planning.published.encoding import Encoding
from pumpwright.planning.published.penalty import apply_weight
from pumpwright.planning.published.trials import Iterate, Trials
from pumpwright_adapters.units import Flags, Floats


@dataclass(frozen=True)
class Jacobian:
    """Part of a Jacobian: a column for each control in `cells`, and how far each may move."""

    cells: Flags
    slopes: Floats  # by residual and column
    minimum: Floats
    maximum: Floats


def speed_columns(trials: Trials, encoding: Encoding, at: Iterate, step: float) -> Jacobian:
    """For each running control, in shares of its upper limit. It steps where there is room."""
    cells, now, high = encoding.variable & (at.controls > 0), at.controls, encoding.high
    up, down = np.minimum(high - now, step * high), np.minimum(now - encoding.low, step * high)
    change = np.where(up >= down, up, -down)
    slopes = _differences(trials, at, cells, now + change) / (change / high)[cells]
    return Jacobian(
        cells, slopes, (encoding.low / high - now / high)[cells], 1 - (now / high)[cells]
    )


def switch_columns(trials: Trials, encoding: Encoding, at: Iterate) -> Jacobian:
    """For starting or stopping: the difference step is the whole gap between off and on."""
    cells = encoding.switchable
    flipped = encoding.controls(at.controls == 0, encoding.speeds(at.controls))
    count = int(cells.sum())
    return Jacobian(
        cells, _differences(trials, at, cells, flipped), np.zeros(count), np.ones(count)
    )


def damped_step(
    residuals: Floats, columns: Jacobian, weight: float, damping: float | Floats
) -> tuple[Floats, float]:
    """The step d that minimises |max(r + J d, 0)|^2 + damping |d|^2, and the F that it predicts.

    Without bounds or the maximum, that is Levenberg-Marquardt's (J'J + damping I) d = -J'r.
    """
    r, slopes = apply_weight(residuals, weight), apply_weight(columns.slopes, weight)
    reach = np.maximum(slopes * columns.minimum, slopes * columns.maximum).sum(axis=1)
    r, slopes = r[r + reach > 0], slopes[r + reach > 0]
    scale = 1 / np.sqrt(damping + np.square(slopes).mean(axis=0))

    def objective(scaled: Floats) -> tuple[float, Floats]:
        step = scaled * scale
        broken, pull = np.maximum(r + slopes @ step, 0), damping * step
        return float(broken @ broken + pull @ step), 2 * (broken @ slopes + pull) * scale

    step = np.zeros(len(scale))
    if step.size:
        bounds = Bounds(columns.minimum / scale, columns.maximum / scale)
        options = {"maxiter": 150, "ftol": 1e-9, "gtol": 1e-7}
        found = minimize(
            objective, step, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        step = found.x * scale
    return step, float(np.square(np.maximum(r + slopes @ step, 0)).sum())


def _differences(trials: Trials, at: Iterate, cells: Flags, moved: Floats) -> Floats:
    columns = np.zeros((len(at.residuals), int(cells.sum())))
    for column, (step, link) in enumerate(np.argwhere(cells)):
        controls = at.controls.copy()
        controls[step, link] = moved[step, link]
        columns[:, column] = trials(controls).residuals - at.residuals
    return columns
