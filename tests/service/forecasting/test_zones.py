import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from pumpwright.forecasting.zones import forecast_zone
from tests.support.sites import make_site
from tests.support.town import HOUR, WEEK, habit_lps, local, noisy, worst_miss

START = local(2026, 6, 17, 5)


def hillside(folder, country=None, **forecast):
    place = {"timezone": "Europe/Rome", "country": country}
    return make_site(folder, "hillside", site=place, forecast=forecast)


def model_lps(site, start, first_hour, end_hour):
    seconds = [site.model_seconds(start + hour * HOUR) for hour in range(first_hour, end_hour)]
    return site.network.demand_lps(site.zones["network"], seconds)


@pytest.mark.parametrize("history", [[], [None] * 50, [0.0] * 50, [np.inf]])
@pytest.mark.parametrize("start", [START, local(2026, 3, 28, 22), local(2026, 10, 24, 22)])
def test_without_history_it_is_the_models_own_pattern(tmp_path, history, start):
    site = hillside(tmp_path)
    forecast = forecast_zone(site, "network", history, start)
    assert forecast.start == start
    assert forecast.mean == pytest.approx(model_lps(site, start, 0, 26))
    assert forecast.low[0] < 0.9 * forecast.mean[0] < 0.8 * forecast.high[0]


def test_the_first_hours_scale_the_models_pattern(tmp_path):
    site = hillside(tmp_path)
    forecast = forecast_zone(site, "network", 1.3 * model_lps(site, START, -12, 0), START)
    assert worst_miss(forecast, 1.3 * model_lps(site, START, 0, 26)) < 0.06


@pytest.mark.parametrize("days", [0, 1, 3, 9, 30])
def test_a_town_that_follows_its_model_is_forecast_by_it(tmp_path, days):
    site = hillside(tmp_path)
    forecast = forecast_zone(site, "network", model_lps(site, START, -24 * days - 5, 0), START)
    assert worst_miss(forecast, model_lps(site, START, 0, 26)) < 0.01


def test_a_week_long_pattern_gives_the_weekend_before_one_is_seen(tmp_path):
    model = hillside(tmp_path).settings.site.model
    week = "".join(f" SHOPS {share}\n" for share in [1] * 72 + [0] * 48)
    longer = tmp_path / "week.inp"
    longer.write_text(
        model.read_text()
        .replace("[CONTROLS]", f"{week}[CONTROLS]")
        .replace(" SHOPS 0.40", " SHOPS" + " 1" * 24 + "\n SHOPS 0.40")
    )
    place = {"model": str(longer), "timezone": "Europe/Rome", "model_weekday": "mon"}
    site, friday = make_site(tmp_path, "hillside", site=place), local(2026, 6, 19, 20)
    truth = model_lps(site, friday, -50, 26)
    assert truth[-10] < 0.85 * truth[-34]
    assert worst_miss(forecast_zone(site, "network", truth[:50], friday), truth[50:]) < 0.05


@pytest.mark.parametrize("method", ["blend", "patterns"])
def test_history_wins_over_the_model_and_the_sites_holidays_count(tmp_path, method):
    start = local(2026, 12, 25, 0)
    history = noisy(habit_lps(start, -8 * WEEK, 0, {date(2026, 12, 8)}))
    forecast = forecast_zone(hillside(tmp_path, "IT", method=method), "network", history, start)
    assert worst_miss(forecast, habit_lps(start, 0, 24, {date(2026, 12, 25)})) < 0.1


def test_the_model_method_ignores_history(tmp_path):
    site = hillside(tmp_path, method="model")
    forecast = forecast_zone(site, "network", habit_lps(START, -WEEK, 0), START)
    assert forecast.mean == pytest.approx(model_lps(site, START, 0, 26))


@pytest.mark.parametrize("days", [1, 2, 3, 5, 20])
def test_a_meter_stuck_at_zero_never_becomes_a_forecast_of_nothing(tmp_path, days):
    history = noisy(habit_lps(START, -8 * WEEK, 0))
    history[-24 * days :] = 0
    forecast = forecast_zone(hillside(tmp_path), "network", history, START)
    assert worst_miss(forecast, habit_lps(START, 0, 26)) < 0.1


def test_a_noisy_balance_never_gives_negative_demand(tmp_path):
    history = np.random.default_rng(0).normal(1, 2, 3 * WEEK)
    assert min(forecast_zone(hillside(tmp_path), "network", history, START).low) == 0


def test_the_daemon_needs_no_heavy_library_for_it():
    script = "import sys, pumpwright.forecasting.zones; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "sklearn", "pandas", "matplotlib", "wntr"} & set(loaded)


def test_the_first_day_shows_how_far_the_models_pattern_can_be_trusted(tmp_path):
    site = make_site(tmp_path)
    pattern = model_lps(site, START, -24, 0)

    def width(history):
        forecast = forecast_zone(site, "network", history, START)
        return sum(forecast.high) / sum(forecast.low) - 1

    assert width(pattern) < 0.15 < 0.5 < width(pattern * np.tile([0.7, 1.3], 12))
