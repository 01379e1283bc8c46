"""Takes one series of prices, or of CO2, from a user's table."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from pumpwright.site.schema.tariff import SeriesFile
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.markets import market_unit
from pumpwright_adapters.tables.keywords import vocabulary
from pumpwright_adapters.tables.options import TableOptions
from pumpwright_adapters.tables.series import Table, TimeSeries
from pumpwright_adapters.tables.values.units import unit_in

_HUNDREDTHS = vocabulary("p pence gbx c ct cts cent cents ¢ ore øre öre snt gr rappen eurocent")
_NAMES = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK"}
_UNNAMED = vocabulary("$ us$ a$ au$ nz$ c$ r$ ¥ ₹ kr r currency")
_CODES = vocabulary(
    "eur usd gbp chf aud nzd cad sgd sek nok dkk isk pln czk huf ron bgn rsd try uah rub ils aed "
    "sar inr jpy cny krw twd thb myr idr php vnd brl mxn ars clp cop pen zar egp mad kes ngn"
)
_KG = {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237, "lbs": 0.45359237}
_PER_ENERGY = re.compile(r"\s*(.*?)\s*(?:/|[ _]per[ _]|_)\s*([km])wh\s*", re.IGNORECASE)


@dataclass(frozen=True)
class PriceUnit:
    factor: float  # to currency, or to kg, per kWh
    currency: str = ""  # its ISO code, where the unit shows it


def price_unit(text: str) -> PriceUnit | None:
    """None unless this is money for energy, such as `EUR/MWh` or `p/kWh`."""
    found = _PER_ENERGY.fullmatch(text)
    if found is None:
        return None
    money, per_kwh = found[1].lower().rstrip("."), 0.001 if found[2] in "mM" else 1.0
    code = _NAMES.get(money, money.upper() if money in _CODES else "")
    minor = re.sub(r"€|euro?|usd?|aud|\$|[ -]", "", money)
    if found[1] == "GBp" or money in _HUNDREDTHS or minor in _HUNDREDTHS:
        return PriceUnit(per_kwh / 100)
    return PriceUnit(per_kwh, code) if code or money in _UNNAMED or not money else None


def co2_unit(text: str) -> PriceUnit | None:
    """None unless this is mass for energy, such as `gCO2eq/kWh`."""
    found = _PER_ENERGY.fullmatch(text)
    mass = re.sub(r"[ _]*co[2₂].*", "", found[1].lower()) if found else ""
    return (
        PriceUnit(_KG[mass] * (0.001 if found[2] in "mM" else 1)) if found and mass in _KG else None
    )


_DEAR_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "NZD", "CAD")
_IMPLAUSIBLE_PER_KWH = 5.0  # as the median of a file in one of those


@dataclass(frozen=True)
class SeriesKind:
    name: str
    read_unit: Callable[[str], PriceUnit | None]
    examples: tuple[str, ...]
    headings: frozenset[str]


PRICES = SeriesKind(
    "prices",
    price_unit,
    ("EUR/MWh", "EUR/kWh", "ct/kWh"),
    keywords.vocabulary("price prices preis prix precio preco prezzo prijs pris cena lmp lbmp spp"),
)
CO2 = SeriesKind("CO2", co2_unit, ("g/kWh", "kg/kWh"), keywords.vocabulary("co2 carbon intensity"))


@dataclass(frozen=True)
class PriceColumn:
    series: TimeSeries
    unit: PriceUnit
    notes: tuple[str, ...]


def read_column(
    settings: SeriesFile, kind: SeriesKind, site_zone: tzinfo, site_table: str
) -> PriceColumn:
    """Raises InputError, naming the key of `site_table` that settles it, if there is doubt."""
    from pumpwright_adapters.tables.reader import read_table  # most sites have no file

    assert settings.file is not None
    zone = ZoneInfo(settings.timezone) if settings.timezone else site_zone
    options = TableOptions(zone, settings.layout, site_table)
    table = read_table(settings.file, options)
    series = _choose(table, settings.column, kind, options)
    unit = _unit(table, series, settings.unit, kind, options)
    usual = float(np.nanmedian(series.values)) * unit.factor
    if usual > _IMPLAUSIBLE_PER_KWH and (unit.currency in _DEAR_CURRENCIES or kind is CO2):
        raise InputError(
            f"{table.path}: {series.name!r} would come to about {usual:.0f} "
            f"{unit.currency or 'kg'} a kWh; correct its unit, in the heading or in [{site_table}]"
        )
    others = [f"column {name!r}" for name in table.series if name != series.name]
    notes = [n for n in table.notes if "holds no" not in n and not n.startswith(tuple(others))]
    if settings.timezone and table.timezone not in (None, zone):
        notes.append(f"its times were read in its own zone, {table.timezone}")
    return PriceColumn(series, unit, tuple(notes))


def _choose(
    table: Table, wanted: str | None, kind: SeriesKind, options: TableOptions
) -> TimeSeries:
    every = list(table.series.values())
    if wanted:
        start = keywords.plain(wanted) + " "
        found = table.matching(wanted) or [
            s for s in every if keywords.plain(s.name).startswith(start)
        ]
        problem = f"{'more than one' if found else 'no'} column with numbers is named {wanted!r}"
    else:
        found = [s for s in every if kind.read_unit(_stated_unit(table, s) or "")]
        found = found or [s for s in every if keywords.has(s.name, kind.headings)] or every
        problem = f"any of {len(found)} columns could hold the {kind.name}"
    if len(found) != 1:
        remedy = options.remedy("column", "NAME")
        raise InputError(f"{table.path}: {problem}; give {remedy}, from {table.listing}")
    return found[0]


def _stated_unit(table: Table, series: TimeSeries) -> str | None:
    if re.fullmatch("(?i)[km]wh", series.unit or ""):  # as in price_eur_mwh
        spelt = re.search(r"(?i)[a-z0-9]+_[km]wh$", series.name)
        return spelt[0] if spelt else series.unit
    titled = {unit for label in table.labels if (unit := unit_in(label)) and "wh" in unit.lower()}
    return series.unit or market_unit(table, series) or (titled.pop() if len(titled) == 1 else None)


def _unit(
    table: Table, series: TimeSeries, given: str | None, kind: SeriesKind, options: TableOptions
) -> PriceUnit:
    text = _stated_unit(table, series)
    stated, chosen = kind.read_unit(text or ""), kind.read_unit(given or "")
    if stated and chosen and not np.isclose(stated.factor, chosen.factor):
        raise InputError(
            f"{table.path}: {series.name!r} is in {text}, but [{options.site_table}] has "
            f'unit = "{given}"; remove that line, or correct the file'
        )
    if unit := chosen if given else stated:
        return unit
    problem = f"{given or text!r} is not a unit of {kind.name}"
    if not given and not text:
        problem = f"{series.name!r} has no unit (its first value is {_first(series):g})"
    raise InputError(f"{table.path}: {problem}; give {options.remedy('unit', *kind.examples)}")


def _first(series: TimeSeries) -> float:
    return float(series.values[~np.isnan(series.values)][0])
