"""A made-up town whose true demand is known, for testing forecasts."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

ROME = ZoneInfo("Europe/Rome")
HOUR = timedelta(hours=1)
WEEK = 168


def local(*fields, fold=0):
    return datetime(*fields, tzinfo=ROME, fold=fold).astimezone(UTC)


def habit_lps(start, first_hour, end_hour, holidays=()):
    """Hours counted from `start`. The morning peak is at 07:00, or at 10:00 on days off."""
    moments = [(start + hour * HOUR).astimezone(ROME) for hour in range(first_hour, end_hour)]
    hours = np.array([moment.hour for moment in moments])
    peak = np.array([10 if m.weekday() >= 5 or m.date() in holidays else 7 for m in moments])
    return 30 + 40 * np.exp(-((hours - peak) ** 2) / 4) + 25 * np.exp(-((hours - 19) ** 2) / 8)


def noisy(values, share=0.03, seed=1):
    return values * np.random.default_rng(seed).normal(1, share, len(values))


def worst_miss(forecast, truth):
    """The largest error, as a share of the truth."""
    return np.abs(np.array(forecast.mean[: len(truth)]) / truth - 1).max()
