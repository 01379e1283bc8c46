"""The entry point of `lm`, `ea` and `cascade`."""

from dataclasses import dataclass

import numpy as np

from pumpwright.planning.evaluation import Evaluation, Evaluator
from pumpwright.planning.plant.interface import Plant
from pumpwright.planning.published.encoding import Encoding
from pumpwright.planning.published.evolution import Evolution
from pumpwright.planning.published.marquardt import Marquardt
from pumpwright.planning.published.penalty import WEIGHTS
from pumpwright.planning.published.trials import Trials
from pumpwright_adapters.units import Floats

_CASCADE_SHARES = (0.5, 0.75)  # of what is left, at most, for its first and second stages
_SLOWEST_SHARE = 0.6  # of the way down a pump's range; much slower, and many lift nothing


@dataclass(frozen=True)
class Tuning:
    """The difference step and the population are the paper's."""

    difference_step: float = 0.005  # of a control's upper limit
    population: int = 20
    seed: int = 0
    second_start: bool = True  # `lm` also starts from the tariff's shape, and does that first


def search(
    method: str,
    evaluator: Evaluator,
    plant: Plant,
    first: Evaluation,
    deadline: float,
    tuning: Tuning = Tuning(),
) -> Evaluation:
    """The best schedule found within `planning.simulations`, judged on a replay.

    At the deadline, on `time.monotonic`, it answers at once with the best so far, not replayed.
    """
    trials, encoding = Trials(evaluator, plant, first, deadline), Encoding(evaluator.problem)
    if not (encoding.switchable | encoding.variable).any():
        return trials.answer()

    def descend(start: Floats, weights: tuple[float, ...] = WEIGHTS) -> None:
        allowed = encoding.controls(encoding.enforce_commitment(start > 0), encoding.speeds(start))
        Marquardt(trials, encoding, tuning.difference_step, allowed).run(weights)

    if method != "ea":
        with trials.stage(1.0 if method == "lm" else _CASCADE_SHARES[0]):
            shaped = _with_the_tariff(encoding, first.controls)
            if tuning.second_start and not np.array_equal(shaped, first.controls):
                descend(shaped)
            descend(first.controls)
    if method != "lm":
        with trials.stage(1.0 if method == "ea" else _CASCADE_SHARES[1]):
            evolution = Evolution(trials, encoding, np.random.default_rng(tuning.seed))
            evolution.run(trials.best.controls, tuning.population)
    if method == "cascade":
        descend(trials.best.controls, WEIGHTS[-2:])
    return trials.answer()


def _with_the_tariff(encoding: Encoding, controls: Floats) -> Floats:
    """The same starts and stops, with each pump at full speed when power is cheapest."""
    problem, speeds = encoding.problem, encoding.speeds(controls)
    for column, link in enumerate(problem.links):
        if link.kind == "pump" and np.ptp(price := problem.weighted_price[:, link.pump_index]):
            price_share = (price - price.min()) / np.ptp(price)
            speeds[:, column] = link.high - (link.high - link.low) * price_share * _SLOWEST_SHARE
    return encoding.controls(controls > 0, speeds)
