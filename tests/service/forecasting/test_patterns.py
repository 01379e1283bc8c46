from datetime import date

import numpy as np
import pytest

from pumpwright.forecasting.forecaster import Forecaster, Locale
from pumpwright.forecasting.method.patterns import fuzzy_c_means
from tests.support.town import ROME, WEEK, habit_lps, local, noisy, worst_miss


def test_memberships_solve_the_equations_of_fuzzy_c_means():
    curves = np.random.default_rng(0).normal(size=(30, 24)) + np.linspace(0, 4, 30)[:, None]
    found = fuzzy_c_means(curves, np.zeros(30, dtype=int), tolerance=1e-9)
    centres = [np.average(curves, axis=0, weights=shares**2) for shares in found]
    nearness = np.array([1 / ((curves - centre) ** 2).sum(axis=1) for centre in centres])
    assert found == pytest.approx(nearness / nearness.sum(axis=0), abs=1e-6)
    assert found[0, 0] > 0.8
    assert found[1, -1] > 0.8


def test_groups_do_not_affect_each_other():
    curves = np.random.default_rng(0).normal(size=(20, 24)) + np.arange(20)[:, None]
    together = fuzzy_c_means(curves, np.arange(20) // 10, tolerance=1e-9)
    alone = fuzzy_c_means(curves[:10], np.zeros(10, dtype=int), tolerance=1e-9)
    assert together[:, :10] == pytest.approx(alone, abs=1e-6)


def test_two_kinds_of_day_are_found_despite_missing_hours():
    start = local(2026, 8, 31, 0)
    busy = np.arange(84) % 3 == 0
    history = noisy(habit_lps(start, -12 * WEEK, 0) * np.repeat(np.where(busy, 1.15, 1), 24), 0.02)
    history[::17] = np.nan
    working, saturday, sunday = Forecaster(history, start, Locale(ROME)).patterns()
    assert [len(found.dates) for found in (working, saturday, sunday)] == [60, 12, 12]
    monday = habit_lps(start, 0, 24)
    assert working.centres == pytest.approx(np.array([monday, 1.15 * monday]), rel=0.03)
    were_busy = [busy[(day - date(2026, 6, 8)).days] for day in working.dates]
    assert working.memberships[1] == pytest.approx(np.array(were_busy, dtype=float), abs=0.1)


def test_days_are_grouped_by_season_and_holidays_join_sundays():
    start, holiday = local(2026, 6, 15, 13), date(2026, 6, 2)
    history = habit_lps(start, -4 * WEEK, 0, {holiday})
    found = Forecaster(history, start, Locale(ROME, {holiday})).patterns()
    dates = {(patterns.season, patterns.day_type): patterns.dates for patterns in found}
    assert dates["Jun-Aug", "Sunday or holiday"] == (holiday, date(2026, 6, 7), date(2026, 6, 14))
    assert dates["Mar-May", "Saturday"] == (date(2026, 5, 23), date(2026, 5, 30))
    assert dates["Jun-Aug", "working day"][-1] == date(2026, 6, 12)


@pytest.mark.parametrize("start", [local(2026, 8, 21, 15), local(2026, 9, 1, 0)])
def test_the_patterns_alone_forecast_a_day_even_the_first_of_a_season(start):
    history = noisy(habit_lps(start, -10 * WEEK, 0))
    forecast = Forecaster(history, start, Locale(ROME)).by_patterns()
    assert worst_miss(forecast, habit_lps(start, 0, 26)) < 0.08


def test_the_pattern_that_yesterday_followed_is_the_one_forecast():
    start = local(2026, 8, 27, 0)
    evening = np.where(np.arange(24) >= 17, 1.2, 1)
    watering = np.arange(-84, 1) // 10 % 2 == 1
    watering[-1] = True
    truth = habit_lps(start, -12 * WEEK, 24) * np.where(watering[:, None], evening, 1).ravel()
    forecast = Forecaster(noisy(truth[:-24]), start, Locale(ROME)).by_patterns()
    assert worst_miss(forecast, truth[-24:]) < 0.05
