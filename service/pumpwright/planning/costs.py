"""What a schedule costs."""

import numpy as np

from pumpwright.planning import duty
from pumpwright.planning.plant import Trajectory
from pumpwright.planning.problem import Problem
from pumpwright.tariffs.prices import PeakCharge
from pumpwright_adapters.epanet.network import Floats


def step_costs(problem: Problem, run: Trajectory) -> Floats:
    """Energy at the tariff, and water that is bought or leaked."""
    water = (run.source_lps @ problem.source_price + run.leak_lps * problem.leak_price) * 3.6
    return np.asarray(((run.power_kw * problem.price).sum(axis=1) + water) * problem.hours)


def money(problem: Problem, controls: Floats, run: Trajectory) -> float:
    return float(step_costs(problem, run).sum()) + _starts(problem, controls) + _peaks(problem, run)


def weighting(problem: Problem, run: Trajectory) -> float:
    """What energy and CO2 add to the objective, though not to the bill."""
    extra = problem.weighted_price - problem.price
    return float((run.power_kw * extra).sum(axis=1) @ problem.hours)


def output_prices(problem: Problem) -> Floats:
    """By step: what a unit of each output of a survey, up to the leak, counts for."""
    unpriced = np.zeros((problem.steps, len(problem.area_m2))), np.zeros_like(problem.price)
    water = np.tile(np.append(problem.source_price, problem.leak_price) * 3.6, (problem.steps, 1))
    hourly = np.hstack((unpriced[0], problem.weighted_price, unpriced[1], water))
    return np.asarray(hourly * problem.hours[:, None])


def peak_price(charge: PeakCharge) -> float:
    """A higher peak serves every day left in its billing period, so one day bears a share."""
    return charge.price_per_kw / max(charge.days_left, 1.0)


def peak_so_far_kw(problem: Problem, charge: PeakCharge) -> float:
    running = problem.request.running
    return running.peaks_kw.get(charge.key, 0.0) if running else 0.0


def _starts(problem: Problem, controls: Floats) -> float:
    return sum(
        link.start_cost
        * float(np.maximum(duty.changes(problem, [link], 1.0 * (each > 0)), 0).sum())
        for link, each in zip(problem.links, controls.T, strict=True)
        if link.start_cost
    )


def _peaks(problem: Problem, run: Trajectory) -> float:
    total = 0.0
    for charge in problem.request.prices.peak_charges:
        peak_kw = (run.power_kw @ problem.among_pumps(charge.pumps) * charge.counts).max()
        total += peak_price(charge) * max(peak_kw - peak_so_far_kw(problem, charge), 0.0)
    return total
