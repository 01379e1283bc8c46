"""The units in which prices and CO2 are published."""

import re
from dataclasses import dataclass

from pumpwright_adapters.tables.words import vocabulary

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
class Unit:
    factor: float  # to currency, or to kg, per kWh
    currency: str = ""  # its ISO code, where the unit shows it


def price_unit(text: str) -> Unit | None:
    """None unless this is money for energy, such as `EUR/MWh` or `p/kWh`."""
    found = _PER_ENERGY.fullmatch(text)
    if found is None:
        return None
    money, per_kwh = found[1].lower().rstrip("."), 0.001 if found[2] in "mM" else 1.0
    code = _NAMES.get(money, money.upper() if money in _CODES else "")
    minor = re.sub(r"€|euro?|usd?|aud|\$|[ -]", "", money)
    if found[1] == "GBp" or money in _HUNDREDTHS or minor in _HUNDREDTHS:
        return Unit(per_kwh / 100)
    return Unit(per_kwh, code) if code or money in _UNNAMED or not money else None


def co2_unit(text: str) -> Unit | None:
    """None unless this is mass for energy, such as `gCO2eq/kWh`."""
    found = _PER_ENERGY.fullmatch(text)
    mass = re.sub(r"[ _]*co[2₂].*", "", found[1].lower()) if found else ""
    return Unit(_KG[mass] * (0.001 if found[2] in "mM" else 1)) if found and mass in _KG else None
