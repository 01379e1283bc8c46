"""Removes outliers from one signal at a time. A removed value becomes NaN."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from pumpwright_adapters.epanet.network import Tank
from pumpwright_adapters.units import Floats

FINE_STEP_S = 900  # up to this step, neighbouring rows are alike and can confirm each other
SHORT_GAP_S = 1800
STOPPED_BELOW = 0.05  # of rated speed
_FROZEN_S = 3 * 3600
_SD_PER_MEDIAN = 1.4826
_MIN_LEVEL_NOISE_M, _USUAL_LEVEL_NOISE_M = 0.001, 0.015


def robust_sd(values: ArrayLike) -> float:
    """A standard deviation about zero that outliers do not affect; 0 if there are no values."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes)]
    return _SD_PER_MEDIAN * float(np.median(sizes)) if sizes.size else 0.0


def running_median(values: Floats, width: int) -> Floats:
    """Over the nearest values that are there, so that a gap does not weaken it."""
    there, medians = np.isfinite(values), np.full(len(values), np.nan)
    if there.any():
        padded = np.pad(values[there], width // 2, mode="reflect")
        medians[there] = np.median(sliding_window_view(padded, width), axis=1)
    return medians


def fill_gaps(values: Floats, longest: int) -> Floats:
    """Gaps of up to `longest` rows, filled with straight lines."""
    there, rows = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    if not there.size:
        return values
    before, after = _neighbours(values)
    short = (before >= 0) & (after < len(values)) & (after - before <= longest + 1)
    return np.where(short, np.interp(rows, there, values[there]), values)


def level_noise_m(level_m: Floats, step_s: int) -> float:
    noise_m = max(robust_sd(np.diff(level_m, 2)) / 6**0.5, _MIN_LEVEL_NOISE_M)
    return noise_m if step_s <= FINE_STEP_S else min(noise_m, _USUAL_LEVEL_NOISE_M)


def clean_level(level_m: Floats, tank: Tank, step_s: int) -> Floats:
    """Removes values that are outside the tank, frozen, or far from their neighbours."""
    slack_m = 0.1 * tank.roof_m
    level_m = np.where((level_m > -slack_m) & (level_m < tank.roof_m + slack_m), level_m, np.nan)
    level_m = _drop_frozen(level_m, step_s)
    noise_m, rise_m = level_noise_m(level_m, step_s), robust_sd(np.diff(level_m))
    far = np.abs(level_m - running_median(level_m, 7)) > 6 * noise_m + 8 * rise_m
    level_m = np.where(far, np.nan, level_m)
    if step_s > FINE_STEP_S:
        return level_m
    # A level has corners where pumps switch, so either side alone may confirm a value.
    far_left, left, _, right, far_right = sliding_window_view(
        np.pad(level_m, 2, constant_values=np.nan), 5
    ).T
    guesses = np.array([(left + right) / 2, 2 * left - far_left, 2 * right - far_right])
    odd = np.fmin.reduce(np.abs(guesses - level_m)) > 6 * noise_m + 0.3 * rise_m
    return np.where(odd, np.nan, level_m)


def clean_steady(values: Floats, step_s: int) -> Floats:
    """For a demand: it may step, and it does not leap out and back."""
    values = _drop_frozen(np.where(values >= 0, values, np.nan), step_s)
    medians = running_median(values, 7)
    scale = np.maximum(medians, 0.2 * robust_sd(values) + 1e-9)
    noise = robust_sd(np.diff(values) / scale[1:]) / 2**0.5
    minimum = 0.05 if step_s <= FINE_STEP_S else 1.0
    return np.where(np.abs(values - medians) > (5 * noise + minimum) * scale, np.nan, values)


def clean_reading(values: Floats) -> Floats:
    """For a flow, a power or a pressure: only what is far beyond anything usual goes."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    high = np.quantile(sizes, 0.98) if sizes.size else 0.0
    return np.where((values <= 3 * high) & (values >= -0.2 * high), values, np.nan)


def clean_control(values: Floats, highest: float, step_s: int, *, averaged: bool) -> Floats:
    """For a speed, a state or a setting, which stays put between changes. 0 is off."""
    values = np.where((values > -STOPPED_BELOW) & (values <= highest), values, np.nan)
    values = np.where(values < STOPPED_BELOW, 0.0, values)
    if step_s > FINE_STEP_S:
        return values
    same = change_threshold(values)
    before, after = (_beside(values, side) for side in (-1, 1))
    alone = (np.abs(values - before) > same) & (np.abs(values - after) > same)
    between = (values - before) * (after - values) > 0
    if averaged:  # a mean across a start or a stop is no speed that the pump ran at
        nearer = np.where(np.abs(values - before) < np.abs(values - after), before, after)
        values = np.where(between & (before * after == 0) & alone, nearer, values)
    values = np.where(alone & ~between, np.nan, values)
    first, last = (np.clip(rows, 0, len(values) - 1) for rows in _neighbours(values))
    unchanged = np.abs(values[first] - values[last]) <= same
    return np.where(unchanged, fill_gaps(values, SHORT_GAP_S // step_s), values)


def change_threshold(control: Floats) -> float:
    """The least change of a control that is more than its noise."""
    running = np.where(control > 0, control, np.nan)
    steps = np.abs(np.diff(running))
    steps = steps[np.isfinite(steps)]
    # From the smaller steps alone, since the larger ones may be real. A third lie within 0.43 sd.
    noise = float(np.quantile(steps, 1 / 3, method="lower")) / 0.43 if steps.size else 0.0
    return max(4 * noise, 0.001 * robust_sd(running), 1e-6)


def _beside(values: Floats, side: int) -> Floats:
    """The nearest value before (-1) or after (1) each row."""
    padded = np.pad(values, 1, constant_values=np.nan)
    before, after = _neighbours(padded)
    rows = before[:-2] if side < 0 else after[2:]
    return np.asarray(padded[np.clip(rows, 0, len(padded) - 1)])


def _neighbours(values: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The nearest rows at or before, and at or after, each row that hold a value."""
    rows, there = np.arange(len(values)), np.isfinite(values)
    before = np.maximum.accumulate(np.where(there, rows, -1))
    after = np.minimum.accumulate(np.where(there, rows, len(values))[::-1])[::-1]
    return before, after


def _drop_frozen(values: Floats, step_s: int) -> Floats:
    """A signal that usually moves, and holds one value for hours, is a frozen sensor."""
    repeats = np.append(False, np.diff(values) == 0)
    if repeats.sum() > 0.4 * np.isfinite(values).sum():
        return values
    runs = np.cumsum(~repeats)
    frozen = np.bincount(runs)[runs] > max(_FROZEN_S // step_s, 4)
    return np.where(frozen & repeats, np.nan, values)
