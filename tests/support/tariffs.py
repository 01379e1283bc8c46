"""Tariffs for tests, on the hillside site: pumps BIG, SMALL and BOOST, in Lisbon."""

from datetime import UTC, datetime, timedelta

from pumpwright.tariffs.tariffs import load_tariffs
from tests.support.sites import make_site


def tariffs_of(folder, tariff, **tables):
    tariff = {"price": None, "periods": None, **tariff}
    return load_tariffs(make_site(folder, "hillside", tariff=tariff, **tables))


def from_file(folder, content, name="prices.csv", zone="Europe/Paris", **keys):
    (folder / name).write_text(content, "utf-8")
    return tariffs_of(folder, {"source": "file", "file": name, **keys}, site={"timezone": zone})


def steps(start, count=1, minutes=60):
    first = datetime.fromisoformat(start).astimezone(UTC)
    return [first + timedelta(minutes=minutes * n) for n in range(count + 1)]


def price(tariffs, start, count=1, minutes=60, pump="BIG"):
    return list(tariffs.prices(steps(start, count, minutes)).per_kwh[pump])
