"""Prices from a URL, on loopback."""

from datetime import UTC, date, datetime

import pytest

from pumpwright.tariffs import downloads
from pumpwright.tariffs.tariffs import feeds, load_tariffs
from pumpwright_adapters.errors import InputError
from tests.support.sites import make_site
from tests.support.tariffs import price
from tests.support.web_server import web_server

NOW = datetime(2027, 1, 4, 12, tzinfo=UTC)


@pytest.fixture(autouse=True)
def without_waits(monkeypatch):
    monkeypatch.setattr(downloads.time, "sleep", lambda _: None)
    monkeypatch.setenv("KEY", "a&b c")


def day(date, value):
    rows = "".join(f"{date}T{hour:02}:00Z,{value + hour}\n" for hour in range(24))
    return 200, {}, f"time,price (EUR/MWh)\n{rows}"


def site_and_feed(folder, url):
    site = make_site(folder, "hillside", tariff={"price": None, "periods": None, "url": url})
    site.settings.control.state_dir.mkdir(exist_ok=True)
    return site, *feeds(site, site.settings.control.state_dir)


def test_dates_and_the_secret_go_into_the_url():
    template = "https://host/{date:%Y/%m-%d}?to={after_tomorrow:%Y%m%d0000}&key=${KEY}"
    url = downloads.url_for(template, date(2027, 1, 30), {"KEY": "a&b"}, "it")
    assert url == "https://host/2027/01-30?to=202702010000&key=a%26b"
    with pytest.raises(InputError, match="variable KEY, which is not set"):
        downloads.url_for(template, date(2027, 1, 30), {}, "it")


def test_days_add_up_and_tomorrow_may_be_missing(tmp_path):
    days = {"/2027-01-04": day("2027-01-04", 100)}
    with web_server(lambda path: days.get(path, (404, {}, ""))) as (url, _):
        site, feed = site_and_feed(tmp_path, url + "/{date}")
        assert feed.refresh(NOW) == datetime(2027, 1, 5, tzinfo=UTC)
        days["/2027-01-05"] = day("2027-01-05", 200)
        feed.refresh(NOW)
        written = feed.path.stat().st_ino
        feed.refresh(NOW)
        assert feed.path.stat().st_ino == written
    for tariffs in (load_tariffs(site, feed.state_dir), load_tariffs(site)):
        assert price(tariffs, "2027-01-04T23:00Z", 2) == pytest.approx([0.123, 0.2])
    assert "those that the daemon kept" in tariffs.notes[0]


@pytest.mark.parametrize(
    ("answer", "said", "tries"),
    [
        ((500, {}, ""), "HTTP status 500", 3),
        ((200, {"Content-Length": 9999}, day("2027-01-04", 1)[2]), "cut short", 3),
        ((200, {}, "x" * 2**21), "larger than the limit", 3),
        ((302, {"Location": "ftp://127.0.0.1:1/"}, ""), "unknown url type", 3),
        ((200, {}, "<html>Sign in</html>"), "web page", 1),
        ((200, {}, "no such key: a&b c\n"), "no column of dates", 1),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_answer_is_named_keeps_the_secret_and_loses_nothing(
    tmp_path, monkeypatch, answer, said, tries
):
    monkeypatch.setattr(downloads, "_MAX_MB", 1)
    answers = [day("2027-01-04", 100)]
    with web_server(lambda _: answers[-1]) as (url, asked):
        _, feed = site_and_feed(tmp_path, url + "/?key=${KEY}")
        feed.refresh(NOW)
        kept = feed.path.read_bytes()
        answers.append(answer)
        with pytest.raises(InputError, match=said) as refusal:
            feed.refresh(NOW)
    assert (len(asked), feed.path.read_bytes()) == (1 + tries, kept)
    assert "a&b" not in str(refusal.value) and "a%26b" not in str(refusal.value)


@pytest.mark.parametrize("url", ["file:///prices.csv", "https://host/{day}"])
def test_a_url_that_cannot_work_is_refused_with_the_site_file(tmp_path, url):
    with pytest.raises(InputError, match=r"tariff\.url"):
        site_and_feed(tmp_path, url)


def test_sites_in_one_folder_keep_their_own_prices_and_take_over_a_releases(tmp_path, monkeypatch):
    site, feed = site_and_feed(tmp_path, "${PRICES}")
    (other,) = feeds(site.edited(site={"name": "other"}), feed.state_dir)
    assert other.path != feed.path
    released = feed.state_dir / "prices-718362a193d5.csv"  # as commit caf23f8 named it
    released.write_text("time,EUR per kWh\n2027-01-03T00:00:00Z,0.5\n")
    with web_server(lambda _: day("2027-01-04", 100)) as (url, _):
        monkeypatch.setenv("PRICES", url)
        feed.refresh(NOW)
    assert (len(feed.kept().series.values), len(other.kept().series.values)) == (25, 1)
