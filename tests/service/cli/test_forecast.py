import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from pumpwright.cli.main import main
from tests.support.town import HOUR, ROME, WEEK, habit_lps, local, noisy

START = local(2026, 6, 2, 0)  # Italy's national day, a Tuesday
IN_ROME = ("--timezone", "Europe/Rome")


def write_history(folder, start=START, step=HOUR, name="history.csv", **columns):
    columns = columns or {"town": noisy(habit_lps(start, -5 * WEEK, 0))}
    rows = list(zip(*columns.values(), strict=True))
    lines = [",".join(["time", *columns])]
    for index, row in enumerate(rows):
        moment = (start - (len(rows) - index) * step).astimezone(ROME)
        lines.append(",".join([moment.isoformat(), *(f"{value:.4f}" for value in row)]))
    (folder / name).write_text("\n".join(lines))
    return folder / name


@pytest.fixture
def run(capsys):
    def invoke(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["forecast", *map(str, arguments)])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return invoke


@pytest.fixture
def forecast(run):
    return lambda *arguments: json.loads(run(*arguments, *IN_ROME, "--json").out)


def test_json_has_24_hours_of_each_series_in_its_own_unit(tmp_path, forecast):
    lps = noisy(habit_lps(START, -5 * WEEK, 0))
    found = forecast(write_history(tmp_path, a=lps, **{"b (m3/h)": lps * 3.6}))
    assert datetime.fromisoformat(found["start"]) == START
    a, b = found["series"]["a"], found["series"]["b (m3/h)"]
    assert list(a) == ["mean", "low", "high"]
    assert a["mean"] == pytest.approx(habit_lps(START, 0, 24), rel=0.08)
    assert (np.diff([a["low"], a["mean"], a["high"]], axis=0) > 0).all()
    assert b["mean"] == pytest.approx(np.array(a["mean"]) * 3.6, rel=1e-3)


def test_the_country_brings_its_holidays(tmp_path, forecast):
    history = noisy(habit_lps(START, -5 * WEEK, 0, {date(2026, 5, 1)}))
    mean = forecast(write_history(tmp_path, town=history), "--country", "it")["series"]["town"]
    assert mean["mean"] == pytest.approx(habit_lps(START, 0, 24, {date(2026, 6, 2)}), rel=0.15)


def test_quarter_hours_give_the_forecast_of_their_hourly_means(tmp_path, forecast):
    hourly = noisy(habit_lps(START, -2 * WEEK, 0)).round(3)
    expected = forecast(write_history(tmp_path, town=hourly))
    quarters = (hourly[:, None] + [-3, -1, 1, 3]).ravel()
    found = forecast(write_history(tmp_path, step=HOUR / 4, town=quarters))
    assert found["start"] == expected["start"]
    assert found["series"]["town"]["mean"] == pytest.approx(
        expected["series"]["town"]["mean"], rel=1e-4
    )


def test_hourly_rows_keep_their_own_minute(tmp_path, forecast):
    start = START + HOUR / 2
    assert datetime.fromisoformat(forecast(write_history(tmp_path, start))["start"]) == start


def test_bad_last_rows_still_set_the_start_and_an_empty_series_is_named(tmp_path, run):
    history = habit_lps(START, -54 * WEEK, 0)
    history[-50:] = np.nan
    old = np.append(np.ones(WEEK), np.full(53 * WEEK, np.nan))
    printed = run(write_history(tmp_path, town=history, old=old), *IN_ROME, "--json")
    found = json.loads(printed.out)
    assert (datetime.fromisoformat(found["start"]), list(found["series"])) == (START, ["town"])
    assert "town has no good value in its last 2 days" in printed.err
    assert "old is left out" in printed.err


def test_the_table_is_in_local_time_and_names_stay_text(tmp_path, run):
    path = write_history(tmp_path, **{"[red]$x^$": habit_lps(START, -WEEK, 0)})
    out = run(path, *IN_ROME, "--plot", tmp_path / "forecast.png").out
    assert "[red]$x^$" in out
    assert "Tue 2026-06-02 00:00 CEST" in out
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_time_zone_it_says_that_days_are_utc(tmp_path, run):
    assert "give --timezone" in run(write_history(tmp_path)).err


def test_the_patterns_method_reports_and_draws_memberships(tmp_path, run, forecast):
    path, plot = write_history(tmp_path), tmp_path / "patterns.svg"
    first = forecast(path, "--method", "patterns", "--plot", plot)["series"]["town"]["patterns"][0]
    assert (first["season"], first["day_type"]) == ("Mar-May", "working day")
    assert np.shape(first["centres"]) == (2, 24)
    assert sum(first["memberships"]["2026-05-29"]) == pytest.approx(1, abs=1e-5)
    assert "membership" in plot.read_text()
    assert "Saturday" in run(path, *IN_ROME, "--method", "patterns").out


def test_forecast_rain_lowers_the_forecast(tmp_path, forecast):
    rain = np.append(np.zeros(5 * WEEK), np.ones(24))
    weather = write_history(tmp_path, START + 24 * HOUR, name="weather.csv", rain=rain)
    dry = forecast(write_history(tmp_path))["series"]["town"]["mean"]
    wet = forecast(write_history(tmp_path), "--weather", weather)["series"]["town"]["mean"]
    assert sum(wet) < sum(dry)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--country", "Narnia"], "ISO code"),
        (["--timezone", "Europe/Roma"], "Europe/Rome"),
        (["--plot", "plot.doc"], ".png"),
        (["--plot", "no/such/folder/plot.png"], "cannot be written"),
        (["--weather", "history.csv"], "no weather among the columns (town)"),
    ],
)
def test_bad_options_get_a_remedy(tmp_path, monkeypatch, run, options, words):
    monkeypatch.chdir(tmp_path)
    printed = run(write_history(tmp_path), "--json", *options, status=2)
    assert words in printed.err
    assert not printed.out


def test_daily_totals_are_refused(tmp_path, run):
    path = write_history(tmp_path, step=timedelta(days=1), town=np.arange(30.0))
    assert "24 hours apart" in run(path, status=2).err
