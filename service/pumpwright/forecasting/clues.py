"""Signs that a row will differ from the baseline, each known before the row begins.

A clue is a table in the baseline's units. The forecast adds each, times a weight that the zone's
own history decides. `USUAL_WEIGHTS` holds until there is enough of that.
"""

from collections.abc import Mapping

import numpy as np

from pumpwright.forecasting.baseline import Baseline
from pumpwright.forecasting.smoothing import blurred, earlier, fading_mean, known, row_mean
from pumpwright.forecasting.timeline import SATURDAY, SUNDAY, Timeline
from pumpwright_adapters.epanet.network import Floats

Clues = dict[str, Floats]
LEAD_HOURS = np.arange(24)

USUAL_WEIGHTS: Mapping[str, float] = {
    "last days, blurred": 0.1,
    "last days, mean": 0.25,
    "last month": 0.3,
    "last month, blurred": -0.35,
    "last hour, briefly": 0.25,
    "last hour": 0.1,
    "last 12 hours, briefly": -0.15,
    "last 12 hours": 0.3,
    "weekday, blurred": -0.1,
    "like days lately": 0.15,
    "all working days": 0.25,
    "holiday as Saturday": 0.35,
    "bridge day": 0.15,
    "yesterday was like Sunday": 0.15,
    "patterns": 0.15,
    "wetter than yesterday": -0.1,
    "wetter, outdoors": -0.3,
    "warmer": 0.05,
}
"""Rounded from one fit to six real districts (benchmarks/forecasting.py). The rest start at 0."""


def recent_days(base: Baseline) -> Clues:
    """Whether the level is on the move: hour by hour, over parts of the day, and as a whole."""
    quick = fading_mean(base.adjusted, 1, base.level, 0.1) - base.level
    slow = base.slow_level - base.level
    return {
        "last days": quick,
        "last days, blurred": blurred(quick),
        "last days, mean": row_mean(quick),
        "last days, at the peaks": row_mean(quick) * (base.expected - row_mean(base.expected)),
        "last month": slow,
        "last month, blurred": blurred(slow),
    }


def recent_hours(residual: Floats) -> Clues:
    """Today's deviation, fading at several rates."""
    before = earlier(known(residual))
    last, evening, half = before[:, -1:], row_mean(before[:, -4:]), row_mean(before[:, -12:])
    return {
        "last hour, briefly": last * np.exp(-LEAD_HOURS / 1.5),
        "last hour": last * np.exp(-LEAD_HOURS / 8),
        "last 4 hours, briefly": evening * np.exp(-LEAD_HOURS / 4),
        "last 4 hours": evening,
        "last 12 hours, briefly": half * np.exp(-LEAD_HOURS / 4),
        "last 12 hours": half,
    }


def weekday_habits(timeline: Timeline, base: Baseline, residual: Floats) -> Clues:
    """Other views of the weekday's effect: shorter, longer, and shared between like days."""
    working = timeline.working[timeline.days]
    lately = base.weekdays.effects(3).expected - base.effect
    at_work = fading_mean(np.where(working, residual, np.nan), 3)
    at_rest = fading_mean(np.where(working, np.nan, residual), 6)
    shared = fading_mean(np.where(working, base.effect, np.nan), 4, base.effect, 0.01)
    return {
        "weekday": base.effect,
        "weekday, blurred": blurred(base.effect),
        "weekday lately": lately,
        "weekday lately, blurred": blurred(lately),
        "weekday over the year": base.weekdays.effects(50).expected - base.effect,
        "like days lately": np.where(working, at_work, at_rest),
        "all working days": np.where(working, shared - base.effect, 0.0),
    }


def days_off(timeline: Timeline, base: Baseline, residual: Floats) -> Clues:
    """Holidays that are not quite Sundays, and working days that many take off."""
    off = ~timeline.working
    holiday = timeline.holidays & (timeline.weekdays != SUNDAY)
    bridge = timeline.working & np.append(off[1:], False) & np.append(False, off[:-1])
    to_sunday = base.effects.of(SUNDAY) - base.effect
    miss = known(residual)
    # How far the day went towards a Sunday: this catches school holidays, which no calendar lists.
    lazy = row_mean(miss * to_sunday) / (row_mean(to_sunday**2 + 0.3 * miss**2) + 1e-9)
    return {
        "holiday as Saturday": holiday[timeline.days] * (base.effects.of(SATURDAY) - base.effect),
        "bridge day": bridge[timeline.days] * to_sunday,
        "yesterday was like Sunday": earlier(lazy) * to_sunday,
    }


def season_patterns(base: Baseline, patterns: Floats) -> Clues:
    """How the fuzzy patterns differ in shape from the baseline."""
    difference = known(patterns - base.expected)
    return {"patterns": difference - row_mean(difference)}


def weather_change(base: Baseline, wetness: Floats, temperature_c: Floats) -> Clues:
    """Weather unlike that of the last days, most of all at hours with outdoor use.

    That use shows as a level above the hour's mean over a long time.
    """
    outdoor = blurred(base.level - fading_mean(base.adjusted, 90, base.level), 1)
    share = 0.1 + np.maximum(outdoor, 0)
    wetter, wetter_today = _change(wetness, 7), _change(wetness, 1)
    warmer = _change(temperature_c, 2) / 10
    return {
        "wetter than last week": wetter * share,
        "wetter than yesterday": wetter_today * share,
        "wetter, outdoors": wetter_today * (share - 0.1),
        "warmer": warmer * share,
    }


def _change(table: Floats, half_life_days: float) -> Floats:
    return known(table - fading_mean(table, half_life_days, table, 0.01))
