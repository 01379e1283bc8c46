"""Trains one small network with scikit-learn, and hands back its weights as plain numbers."""

import warnings

import numpy as np

from pumpwright.calibration.data.cleaning import robust_sd
from pumpwright_adapters.learned_model import Matrix, Net
from pumpwright_adapters.units import Floats

_SEEDS = 3  # networks, whose mean is stored as one wider network
_DECAYS = (3.0, 0.3, 0.03)  # the strongest first: a weak one takes far longer to fit
_FOLDS = 3
_MAX_ITERATIONS = 400
_OUTLIER_SDS = 4.0  # standard errors


def train(inputs: Floats, targets: Floats, hours: Floats, units: int) -> Net:
    """A target of NaN is not learned. The straight path is fitted first, and the hidden layer
    then learns what is left, so that it bends the answer only where the history shows a bend.
    """
    known = np.isfinite(targets)
    biased = np.column_stack((inputs, np.ones(len(inputs))))
    straight = np.array(
        [_line(biased[k], y[k], hours[k]) for y, k in zip(targets.T, known.T, strict=True)]
    ).T
    left = np.where(known, targets - biased @ straight, 0.0)
    scale = np.array(
        [max(robust_sd(each[k]), 1e-9) for each, k in zip(left.T, known.T, strict=True)]
    )
    left, weight = np.clip(left / scale, -25, 25), hours / hours.mean()
    decay = _choose_decay(inputs, left, weight, units)
    first = _layer(inputs, left, weight, units, decay, 0)
    misses = np.abs(left - _bend(first, inputs)).max(axis=1) * weight**0.5
    weight = weight / (1 + (misses / (_OUTLIER_SDS * max(robust_sd(misses), 1e-9))) ** 2) ** 2
    layers = [_layer(inputs, left, weight, units, decay, seed) for seed in range(_SEEDS)]
    straight[-1] += np.mean([output[-1] for _, output in layers], axis=0) * scale
    return Net(
        straight=_plain(straight),
        hidden=_plain(np.hstack([hidden for hidden, _ in layers])),
        output=_plain(np.vstack([output[:-1] for _, output in layers]) * scale / _SEEDS),
    )


def _line(biased: Floats, target: Floats, hours: Floats) -> Floats:
    """Reweighted least squares, with a small ridge penalty for inputs that never varied."""
    weight = hours
    prior_sd = np.diag([*[1e-3] * (biased.shape[1] - 1), 1e-9])
    for _ in range(4):
        line = np.linalg.solve(
            (biased.T * weight) @ biased + prior_sd, (biased.T * weight) @ target
        )
        misses = (biased @ line - target) * hours**0.5
        weight = hours / (1 + (misses / (_OUTLIER_SDS * max(robust_sd(misses), 1e-9))) ** 2)
    return np.asarray(line)


def _layer(
    inputs: Floats, left: Floats, weight: Floats, units: int, decay: float, seed: int
) -> tuple[Floats, Floats]:
    """Weights into and out of the hidden units, each with its biases as the last row."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    net = MLPRegressor(
        hidden_layer_sizes=(units,),
        activation="tanh",
        solver="lbfgs",
        alpha=decay,
        max_iter=_MAX_ITERATIONS,
        tol=1e-6,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", ConvergenceWarning
        )  # it is validated on whole days afterwards
        net.fit(inputs, left[:, 0] if left.shape[1] == 1 else left, sample_weight=weight)
    hidden, output = map(np.vstack, zip(net.coefs_, net.intercepts_, strict=True))
    return hidden, output


def _bend(layer: tuple[Floats, Floats], inputs: Floats) -> Floats:
    hidden, output = layer
    return np.asarray(np.tanh(inputs @ hidden[:-1] + hidden[-1]) @ output[:-1] + output[-1])


def _choose_decay(inputs: Floats, left: Floats, weight: Floats, units: int) -> float:
    """Weakens the decay for as long as that predicts held-out periods better."""
    best, least_error = _DECAYS[0], np.inf
    for decay in _DECAYS:
        if (error := _held_out_error(inputs, left, weight, units, decay)) > least_error:
            break
        best, least_error = decay, error
    return best


def _held_out_error(
    inputs: Floats, left: Floats, weight: Floats, units: int, decay: float
) -> float:
    error = 0.0
    for held in np.arange(len(inputs)) * _FOLDS // len(inputs) == np.arange(_FOLDS)[:, None]:
        layer = _layer(inputs[~held], left[~held], weight[~held], units, decay, 0)
        error += float(weight[held] @ np.abs(left[held] - _bend(layer, inputs[held])).sum(axis=1))
    return error


def _plain(matrix: Floats) -> Matrix:
    return tuple(map(tuple, matrix.tolist()))
