"""A central composite design, and the second-order surface that is fitted to it.

Levels are coded: the factorial runs are at -1 and 1, and the axial runs at the ends of each range.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pumpwright_adapters.units import Floats


def central_composite(factors: int) -> Floats:
    """Rotatable, by run and factor. A simulation has no noise, so the centre is run once."""
    if factors == 1:
        return np.array([[-1.0], [1.0], [-2.0], [2.0], [0.0]])
    from pydoe import ccdesign

    return np.asarray(ccdesign(factors, center=(0, 1), alpha="rotatable", face="circumscribed"))


def terms(factors: int) -> list[tuple[int, ...]]:
    """The factors that each term multiplies: the constant, linear terms, squares and products."""
    each = range(factors)
    return [(), *((i,) for i in each), *((i, i) for i in each), *combinations(each, 2)]


@dataclass(frozen=True)
class Surface:
    coefficients: Floats  # by term, and by response if there are several

    @classmethod
    def fitted(cls, levels: Floats, responses: Floats) -> "Surface":
        return cls(np.linalg.lstsq(_expand(levels), responses, rcond=None)[0].astype(float))

    def __call__(self, levels: Floats) -> Floats:
        return _expand(levels) @ self.coefficients


@dataclass(frozen=True)
class SurfaceFit:
    """The shares are None if the response does not vary."""

    r2: float | None
    adjusted_r2: float | None
    predicted_r2: float | None  # each run but the centre, predicted without it
    rms_error: float


def fit_of(surface: Surface, levels: Floats, response: Floats) -> SurfaceFit:
    errors, matrix = response - surface(levels), _expand(levels)
    rms_error, variance = float(np.sqrt(np.mean(errors**2))), float(response.var())
    if variance < 1e-12:
        return SurfaceFit(None, None, None, rms_error)
    # Without the centre, the runs of a rotatable design lie on or near a sphere and fix no surface.
    outer = levels.any(axis=1)
    leverage = (matrix * np.linalg.pinv(matrix).T).sum(axis=1)
    left_out = errors[outer] / (1 - leverage[outer])
    unexplained, (runs, count) = rms_error**2 / variance, matrix.shape
    return SurfaceFit(
        r2=1 - unexplained,
        adjusted_r2=1 - unexplained * (runs - 1) / (runs - count),
        predicted_r2=1 - float(np.mean(left_out**2)) / variance,
        rms_error=rms_error,
    )


def _expand(levels: Floats) -> Floats:
    columns = [levels[..., list(term)].prod(axis=-1) for term in terms(levels.shape[-1])]
    return np.stack(columns, axis=-1)
