from datetime import UTC, datetime

import numpy as np
import pytest

from pumpwright.forecasting.data.weather import site_weather
from pumpwright_adapters.errors import InputError
from tests.support.sites import make_site


def site_with(folder, header, *rows, step_minutes=60):
    minutes = [index * step_minutes for index in range(len(rows))]
    stamps = [f"2026-06-{1 + m // 1440:02}T{m // 60 % 24:02}:{m % 60:02}Z" for m in minutes]
    lines = [f"{stamp},{row}" for stamp, row in zip(stamps, rows, strict=True)]
    (folder / "weather.csv").write_text("\n".join([f"time,{header}", *lines]), encoding="utf-8")
    return make_site(folder, forecast={"weather_file": "weather.csv"})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Rainfall depth (mm),Air temperature (°C)", "2.54,20"),
        ("precipitation (inch),temperature_2m (°F)", "0.1,68"),
        ("precipitation_probability (%),dew point temp,temp_K,rain", "90,3,293.15,2.54"),
    ],
)
def test_columns_are_found_by_name_and_converted(tmp_path, header, row):
    weather = site_weather(site_with(tmp_path, header, row, row))
    assert weather.start == datetime(2026, 6, 1, tzinfo=UTC)
    assert weather.rain_mm == pytest.approx([2.54] * 2)
    assert weather.temperature_c == pytest.approx([20] * 2)


@pytest.mark.parametrize("step_minutes", [15, 60, 180, 1440])
def test_no_rain_is_lost_at_any_step(tmp_path, step_minutes):
    site = site_with(tmp_path, "rain", 1, 0, 2, 5, step_minutes=step_minutes)
    assert np.nansum(site_weather(site).rain_mm) == pytest.approx(8)


def test_marks_for_missing_values_are_gaps(tmp_path):
    weather = site_weather(site_with(tmp_path, "rain,temperature", "-999,999.9", "0,12"))
    assert np.isnan([weather.rain_mm[0], weather.temperature_c[0]]).all()


def test_the_file_is_read_again_only_when_it_changes(tmp_path):
    site = site_with(tmp_path, "rain", 1, 2)
    assert site_weather(site) is site_weather(site)
    site_with(tmp_path, "rain", 1, 2, 3)
    assert site_weather(site).rain_mm.tolist() == [1, 2, 3]


def test_no_file_is_no_weather_but_a_missing_file_is_bad_input(tmp_path):
    assert site_weather(make_site(tmp_path)) is None
    with pytest.raises(InputError, match=r"gone\.csv.*forecast\.weather_file"):
        site_weather(make_site(tmp_path, forecast={"weather_file": "gone.csv"}))
