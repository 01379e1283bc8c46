"""Made-up prices, in the layouts of real markets."""

import pickle
from datetime import datetime

import pytest
from pytest import approx

from pumpwright.tariffs.tariffs import tariff_files
from pumpwright_adapters.errors import InputError
from tests.support.sites import make_site
from tests.support.tariffs import from_file, price, steps, tariffs_of

ENTSOE_OLD = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"
"25.10.2026 02:00 - 25.10.2026 03:00","10.00","EUR"
"25.10.2026 02:00 - 25.10.2026 03:00","-20.00","EUR"
"25.10.2026 03:00 - 25.10.2026 04:00","1030.00","EUR"
"25.10.2026 04:00 - 25.10.2026 05:00","-",""
"""
SMARD = """\ufeffDatum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh]
"""
QUARTERS = "".join(
    f"25.10.2026 0{hour}:{minute:02};25.10.2026 0{hour}:59;{value if minute == 0 else '-'};5,5\n"
    for hour, value in ((2, "10,00"), (2, "-20,00"), (3, "1.030,00"))
    for minute in (0, 15, 30, 45)
)
MARKETS = {
    "ENTSO-E, old": (ENTSOE_OLD, {}),
    "ENTSO-E, after a spreadsheet": (
        "".join(
            '"' + line.replace('"', "", 2).replace('"', '""') + '"\n'
            for line in ENTSOE_OLD.splitlines()
        ),
        {},
    ),
    "ENTSO-E, new": (
        """"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"
"25/10/2026 02:00:00 (CEST) - 25/10/2026 02:00:00 (CET)","BZN|FR","Without Sequence","10.00",""
"25/10/2026 02:00:00 (CET) - 25/10/2026 03:00:00","BZN|FR","Without Sequence","-20.00",""
"25/10/2026 03:00:00 - 25/10/2026 04:00:00","BZN|FR","Without Sequence","1030.00",""
""",
        {},
    ),
    "SMARD, hours among quarters": (SMARD + QUARTERS, {"column": "Deutschland/Luxemburg"}),
    "AEMO": (
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
        + "".join(
            f"QLD1,2026/10/25 {10 + n // 12}:{n % 12 * 5:02}:00,5700.5,"
            f"{(10, -20, 1030)[(n - 1) // 12]},TRADE\n"
            for n in range(1, 37)
        ),
        {},
    ),
    "Octopus": (
        "".join(
            f"2026-10-25T0{n // 2}:{n % 2 * 3}0:00Z,0{n // 2}:{n % 2 * 3}0,C,London,"
            f"{(1, -2, 103)[n // 2]}\n"
            for n in range(6)
        ),
        {},
    ),
    "Octopus, by its API": (
        "value_exc_vat,value_inc_vat,valid_from,valid_to\n"
        + "".join(
            f"{p},9,2026-10-25T0{h}:00:00Z,2026-10-25T0{h + 1}:00:00Z\n"
            for h, p in ((2, 103), (1, -2), (0, 1))
        ),
        {"column": "value_exc_vat"},
    ),
    "several zones, long": (
        "HourUTC;PriceArea;SpotPriceEUR\n"
        + "".join(
            f"2026-10-25 0{h}:00;DK1;{p}\n2026-10-25 0{h}:00;DK2;7\n"
            for h, p in enumerate((10, -20, 1030))
        ),
        {"column": "DK1", "unit": "EUR/MWh"},
    ),
    "plain, in another zone": (
        "time,price\n2026-10-25 00:00,0.01\n2026-10-25 01:00,-0.02\n2026-10-25 02:00,1.03\n",
        {"unit": "EUR/kWh", "timezone": "UTC"},
    ),
}


@pytest.mark.parametrize("market", MARKETS)
def test_each_market_gives_the_right_price_at_the_right_instant(tmp_path, market):
    content, keys = MARKETS[market]
    tariffs = from_file(tmp_path, content, zone="America/Chicago", **keys)
    prices = pickle.loads(pickle.dumps(tariffs)).prices(steps("2026-10-25T00:00Z", 4))
    assert prices.per_kwh["BIG"][:3] == approx((0.01, -0.02, 1.03))
    assert prices.estimated == (False, False, False, True)


@pytest.mark.parametrize(
    ("heading", "per_kwh"),
    [
        ("Price (EUR/MWh)", 0.002),
        ("price_eur_mwh", 0.002),
        ("price_eur_per_kwh", 2),
        ("price_ct_kwh", 0.02),
        ("price_eur_ct_kwh", 0.02),
        ("Preis in ct/kWh", 0.02),
        ("Unit rate (p/kWh)", 0.02),
        ("Pris [öre/kWh]", 0.02),
        ("Price GBp/kWh", 0.02),
        ("Price GBP/kWh", 2),
        ("Prix (c€/kWh)", 0.02),
        ("LMP $ / MWh", 0.002),
        ("Spot\n,€/MWh", 0.002),
    ],
)
def test_the_unit_comes_from_the_heading(tmp_path, heading, per_kwh):
    tariffs = from_file(tmp_path, f"time,{heading}\n2027-01-04T00:00Z,2\n")
    assert price(tariffs, "2027-01-04T00:00Z") == approx([per_kwh])


@pytest.mark.parametrize(
    ("heading", "keys", "said"),
    [
        ("price", {}, r'no unit \(its first value is 87\); give unit = "EUR/MWh" or'),
        ("price (EUR)", {}, "no unit"),
        ("price (k€/MWh)", {}, "not a unit of prices"),
        ("price", {"unit": "EUR"}, "'EUR' is not a unit of prices"),
        ("price [EUR/MWh]", {"unit": "ct/kWh"}, "remove that line"),
        ("price", {"unit": "EUR/kWh"}, "about 87 EUR a kWh"),
        ("price", {"column": "spot"}, "no column with numbers is named 'spot'.*from 'price'"),
    ],
)
def test_a_price_that_could_be_a_thousand_times_out_is_refused(tmp_path, heading, keys, said):
    with pytest.raises(InputError, match=f"prices.csv: .*{said}"):
        from_file(tmp_path, f"time,{heading}\n2027-01-04T00:00Z,87\n", **keys)


def test_doubts_name_the_key_of_the_site_file(tmp_path):
    with pytest.raises(
        InputError, match=r'any of 2 columns .* column = "NAME" in \[tariff\].*Polen'
    ):
        from_file(tmp_path, SMARD + QUARTERS)
    text = "time,p/kWh\n01/02/2027 00:00,3\n"
    with pytest.raises(InputError, match=r'layout.dates = "mdy" in \[tariff\]'):
        from_file(tmp_path, text)
    first, _ = from_file(tmp_path, text, layout={"dates": "dmy"}).published
    assert first == datetime.fromisoformat("2027-02-01T00:00+01:00")


def week(value):
    """Hourly, from Monday 2027-01-04, in Paris."""
    rows = (f"2027-01-{4 + d:02} {h:02}:00,{value(d, h)}\n" for d in range(7) for h in range(24))
    return "time,EUR/kWh\n" + "".join(rows)


def shaped(day, hour):
    return (1 if day >= 5 else 2) + hour / 100


def test_unpublished_hours_follow_like_days_and_are_flagged(tmp_path):
    tariffs = from_file(tmp_path, week(shaped))
    prices = tariffs.prices(steps("2027-01-10T22:00+01:00", 4))
    assert prices.per_kwh["BIG"] == approx((1.22, 1.23, 2.0, 2.01))
    assert prices.estimated == (False, False, True, True)


@pytest.mark.parametrize("monday", ["2027-07-05T00:00+02:00", "2020-01-06T00:00+01:00"])
def test_a_day_that_the_file_misses_wholly_is_estimated_on_the_local_clock(tmp_path, monday):
    prices = from_file(tmp_path, week(shaped)).prices(steps(monday, 24))
    assert prices.per_kwh["BIG"] == approx([shaped(0, hour) for hour in range(24)])
    assert all(prices.estimated)


def test_an_hour_that_no_day_has_gets_the_mean_and_never_zero(tmp_path):
    tariffs = from_file(tmp_path, "time,EUR/kWh\n2027-01-04 00:00,1\n2027-01-04 01:00,2\n")
    assert price(tariffs, "2027-01-04T02:00+01:00", 3) == [1.5] * 3


def test_a_hole_in_the_file_is_estimated_too(tmp_path):
    text = week(shaped).replace("2027-01-06 10:00,2.1\n", "")
    prices = from_file(tmp_path, text).prices(steps("2027-01-06T09:00+01:00", 3))
    assert (prices.per_kwh["BIG"], prices.estimated) == (
        approx((2.09, 2.1, 2.11)),
        (False, True, False),
    )


def test_a_market_may_go_from_hours_to_quarters(tmp_path):
    minutes = [*range(0, 360, 60), *range(360, 600, 15)]
    text = "time,ct/kWh\n" + "".join(f"2027-01-04T{m // 60:02}:{m % 60:02}Z,{m}\n" for m in minutes)
    prices = from_file(tmp_path, text).prices(steps("2027-01-04T05:00Z", 2))
    assert (prices.per_kwh["BIG"], prices.estimated) == (approx((3, 3.825)), (False, False))


def test_a_study_can_be_kept_from_seeing_the_future(tmp_path):
    tariffs = from_file(tmp_path, week(lambda day, _: 4 if day >= 2 else 1))
    then = tariffs.known_until(datetime.fromisoformat("2027-01-06T00:00+01:00"))
    prices = then.prices(steps("2027-01-05T23:00+01:00", 2))
    assert (prices.per_kwh["BIG"], prices.estimated) == (approx((1, 1)), (False, True))
    assert price(tariffs, "2027-01-06T00:00+01:00") == [4]


def test_co2_comes_from_a_file_or_a_constant(tmp_path):
    text = "Datetime (UTC),Renewable %,Carbon intensity gCO₂eq/kWh\n2027-01-04 00:00,40,250\n"
    (tmp_path / "co2.csv").write_text(text, "utf-8")
    for co2 in ({"file": "co2.csv"}, {"kg_per_kwh": 0.25}):
        prices = tariffs_of(tmp_path, {"price": 1, "co2": co2}).prices(steps("2027-01-04T00:00Z"))
        assert prices.co2_kg_per_kwh == approx((0.25,))


def test_every_file_that_is_read_can_be_watched(tmp_path):
    stations = {"hill": {"pumps": ["BOOST"], "tariff": {"file": "hill.csv"}}}
    site = make_site(tmp_path, "hillside", tariff={"co2": {"file": "co2.csv"}}, stations=stations)
    assert [path.name for path in tariff_files(site)] == ["hill.csv", "co2.csv"]
