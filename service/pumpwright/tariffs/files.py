"""Takes one series of prices, or of CO2, from a user's table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpwright.site.schema.tariff import SeriesFile
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.keywords import vocabulary
from pumpwright_adapters.tables.options import TableOptions
from pumpwright_adapters.tables.series import Table, TimeSeries, from_ms
from pumpwright_adapters.tables.timestamps.timezones import offsets_ms
from pumpwright_adapters.tables.values.units import unit_in

_HUNDREDTHS = vocabulary("p pence gbx c ct cts cent cents ¢ ore øre öre snt gr rappen eurocent")
_NAMES = {
    "€": "EUR",
    "euro": "EUR",
    "euros": "EUR",
    "£": "GBP",
    "zł": "PLN",
    "kč": "CZK",
    "円": "JPY",
    "원": "KRW",
}
_UNNAMED = vocabulary("$ us$ a$ au$ nz$ c$ r$ ¥ 元 ₹ kr r currency")
_CODES = vocabulary(
    "eur usd gbp chf aud nzd cad sgd sek nok dkk isk pln czk huf ron bgn rsd try uah rub ils aed "
    "sar inr jpy cny krw twd thb myr idr php vnd brl mxn ars clp cop pen zar egp mad kes ngn"
)
_KG = {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237, "lbs": 0.45359237}
_PER_ENERGY = re.compile(r"\s*(.*?)\s*(?:/|[ _]per[ _]|_)\s*([km])whr?\s*", re.IGNORECASE)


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
_PLACEHOLDERS_S = 20 * 3600  # of zeros at the end; on a sunny day a market has 10 hours of them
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
    understood: str = ""  # the layout, the zone and the unit, in words


def read_column(
    path: Path, settings: SeriesFile, kind: SeriesKind, site_zone: tzinfo, site_table: str
) -> PriceColumn:
    """Raises InputError, naming the key of `site_table` that settles it, if there is doubt."""
    from pumpwright_adapters.tables.reader import read_table  # most sites have no file

    zone = ZoneInfo(settings.timezone) if settings.timezone else site_zone
    options = TableOptions(zone, settings.layout, site_table)
    table = read_table(path, options)
    series = _choose(table, settings.column, kind, options, site_zone)
    unit = _unit(table, series, settings.unit, kind, options)
    usual = float(np.nanmedian(series.values)) * unit.factor
    if usual > _IMPLAUSIBLE_PER_KWH and (unit.currency in _DEAR_CURRENCIES or kind is CO2):
        raise InputError(
            f"{table.path}: {series.name!r} would come to about {usual:.0f} "
            f"{unit.currency or 'kg'} a kWh; correct its unit, in the heading or in [{site_table}]"
        )
    others = [f"column {name!r}" for name in table.series if name != series.name]
    notes = [n for n in table.notes if "holds no" not in n and not n.startswith(tuple(others))]
    if settings.timezone and _keeps_other_time(table.timezone or zone, zone, series):
        notes.append(f"its times were read in its own zone, {table.timezone}")
    if kind is PRICES and (first := _first_placeholder(series)):
        since = from_ms(series.times_ms[first]).astimezone(site_zone)
        notes.append(f"from {since:%Y-%m-%d %H:%M} every price is 0, and is taken as unpublished")
        series = replace(series, times=series.times[:first], values=series.values[:first])
    understood = (
        f"{table.layout}; zone {table.timezone or zone} where a time states none; "
        f"{series.name!r} in {settings.unit or _stated_unit(table, series)}"
    )
    return PriceColumn(series, unit, tuple(notes), understood)


def _keeps_other_time(one: tzinfo, other: tzinfo, series: TimeSeries) -> bool:
    return bool((offsets_ms(one, series.times_ms) != offsets_ms(other, series.times_ms)).any())


def _first_placeholder(series: TimeSeries) -> int:
    """The row from which a day or more holds only zeros; 0 if there is none."""
    priced = np.flatnonzero(np.nan_to_num(series.values))
    if not priced.size:
        return 0
    first = int(priced[-1]) + 1
    zeros = int((series.values[first:] == 0).sum())
    return first if zeros > 1 and zeros * series.step_s >= _PLACEHOLDERS_S else 0


def _choose(
    table: Table, wanted: str | None, kind: SeriesKind, options: TableOptions, site_zone: tzinfo
) -> TimeSeries:
    every = list(table.series.values())
    if wanted:
        part, names = (
            f" {keywords.plain(wanted)} ",
            {s: f" {keywords.plain(s.name)} " for s in every},
        )
        found = table.matching(wanted) or [s for s in every if names[s].startswith(part)]
        found = found or [s for s in every if names[s].endswith(part)]
        problem = f"{'more than one' if found else 'no'} column with numbers is named {wanted!r}"
    else:
        found = [s for s in every if kind.read_unit(_stated_unit(table, s) or "")]
        found = found or [s for s in every if keywords.has(s.name, kind.headings)] or every
        problem = f"any of {len(found)} columns could hold the {kind.name}"
    if len(found) > 1 and (market := table.market):
        price = market.price_in.get(str(site_zone), market.price)
        found = [s for s in found if re.search(price, s.name)] or found
    if len(found) != 1:
        remedy = options.remedy("column", "NAME")
        raise InputError(f"{table.path}: {problem}; give {remedy}, from {table.listing}")
    return found[0]


def _stated_unit(table: Table, series: TimeSeries) -> str | None:
    if re.fullmatch("(?i)[km]wh", series.unit or ""):  # as in price_eur_mwh
        spelt = re.search(r"(?i)[a-z0-9]+_[km]wh$", series.name)
        return spelt[0] if spelt else series.unit
    titled = {unit for label in table.labels if (unit := unit_in(label)) and "wh" in unit.lower()}
    known = table.market.unit_of(series.name) if table.market else None
    return series.unit or known or (titled.pop() if len(titled) == 1 else None)


def _unit(
    table: Table, series: TimeSeries, given: str | None, kind: SeriesKind, options: TableOptions
) -> PriceUnit:
    text = _stated_unit(table, series)
    stated, chosen = kind.read_unit(text or ""), kind.read_unit(given or "")
    if given and chosen and (said := _contradiction(series.name, text, stated, given, chosen)):
        remedy = "remove that line, or correct the file" if stated else "correct that line"
        raise InputError(
            f"{table.path}: {series.name!r} is in {said}, but [{options.site_table}] has "
            f'unit = "{given}"; {remedy}'
        )
    if unit := chosen if given else stated:
        return unit
    problem = f"{given or text!r} is not a unit of {kind.name}"
    if not given and not text:
        problem = f"{series.name!r} has no unit (its first value is {_first(series):g})"
    raise InputError(f"{table.path}: {problem}; give {options.remedy('unit', *kind.examples)}")


def _contradiction(
    heading: str, text: str | None, stated: PriceUnit | None, given: str, chosen: PriceUnit
) -> str | None:
    """What the file says against the user's unit. A heading may give only half of a unit."""
    if stated:
        currencies = {stated.currency, chosen.currency} - {""}
        return None if np.isclose(stated.factor, chosen.factor) and len(currencies) < 2 else text
    capitals = re.findall(r"(?<![A-Z])[A-Z]{3}(?![A-Za-z])", heading)
    named = {code for code in capitals if code.lower() in _CODES}
    named |= {code for code in _DEAR_CURRENCIES if code.lower() in keywords.words(heading)}
    if chosen.currency and named and chosen.currency not in named:
        return str(min(named))
    energy = re.search("(?i)[km]wh", text or "")
    return f"a unit per {energy[0]}" if energy and energy[0].lower() not in given.lower() else None


def _first(series: TimeSeries) -> float:
    return float(series.values[~np.isnan(series.values)][0])
