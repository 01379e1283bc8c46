"""Averages over tables of days by hours, in which NaN marks a gap."""

from functools import cache

import numpy as np

from pumpwright_adapters.units import Floats


def zero_gaps(table: Floats) -> Floats:
    """Gaps as zeros."""
    return np.where(np.isnan(table), 0.0, table)


def lag(table: Floats, rows: int = 1, fill: float = 0.0) -> Floats:
    """Each row holds what the table had this many rows before."""
    shifted = np.full_like(table, fill)
    shifted[rows:] = table[:-rows]
    return shifted


def exponential_mean(
    table: Floats, half_life: float, prior: Floats | float = 0.0, prior_weight: float = 0.5
) -> Floats:
    """For each row, the mean of the rows before it, their weights halving every `half_life` rows.

    The latest row weighs 1. `prior` counts as one more value, and never fades.
    """
    # Running sums of growing weights take one pass. They fit a float up to 1,000 half-lives.
    growth = np.exp2(np.arange(len(table)) / half_life).reshape(-1, *[1] * (table.ndim - 1))
    pull = prior_weight * np.exp2(-1 / half_life) * growth
    total, weight = np.zeros_like(table), np.zeros_like(table)
    np.cumsum((zero_gaps(table) * growth)[:-1], axis=0, out=total[1:])
    np.cumsum(np.where(np.isnan(table), 0.0, growth)[:-1], axis=0, out=weight[1:])
    return np.asarray((total + pull * prior) / (weight + pull))


def weekly_mean(table: Floats, half_life_weeks: float, prior_week: Floats) -> Floats:
    """The fading mean of the same hour in earlier weeks. It runs on a week past the table's end."""
    weeks = np.full((len(table) // 7 + 2, 7, 24), np.nan)
    weeks.reshape(-1, 24)[: len(table)] = table
    return exponential_mean(weeks, half_life_weeks, prior_week).reshape(-1, 24)


def lower_median(values: Floats) -> Floats:
    """Along the last axis, gaps left out. Of two values the lower, since spikes are mostly high."""
    size = values.shape[-1]
    ordered = np.sort(values.reshape(-1, size), axis=1)
    counts = (np.isfinite(ordered) @ np.ones(size)).astype(int)
    middles = ordered[np.arange(len(ordered)), np.maximum(counts - 1, 0) // 2]
    return np.asarray(middles.reshape(values.shape[:-1]))


def smooth(table: Floats, hours: float = 2.0) -> Floats:
    """Each hour averaged with its neighbours in the row. The table must have no gaps."""
    return table @ _bell(hours)


def row_mean(table: Floats) -> Floats:
    return np.asarray(table.mean(axis=1, keepdims=True))


@cache
def _bell(hours: float) -> Floats:
    weights = np.exp(-0.5 * (np.subtract.outer(np.arange(24), np.arange(24)) / hours) ** 2)
    return np.asarray(weights / weights.sum(axis=0))
