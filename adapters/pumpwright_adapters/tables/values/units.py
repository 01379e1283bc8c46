"""Finds the unit in a heading, and converts from it."""

import re
import unicodedata

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.signals import Quantity
from pumpwright_adapters.tags import UNITS
from pumpwright_adapters.units import DAY_S, GALLON_L

_FACTORS = {
    "L/s": {**UNITS[Quantity.FLOW], "L/h": 1 / 3600, "m3/min": 1000 / 60},
    "Hz": {"Hz": 1.0},
    "m": {**UNITS[Quantity.LEVEL], **UNITS[Quantity.PRESSURE], "mbar": 0.010197162},
    "kW": UNITS[Quantity.POWER],
    "fraction": {"%": 0.01, "pu": 1.0, "fraction": 1.0},
}
_SPELLINGS = {
    "l/s": "lps l/sec ls-1 l_s",
    "l/min": "lpm",
    "m3/h": "cmh m3/hr m3h m3ph m3_h m3h-1 cbm/h mc/h",
    "m3/d": "cmd m3/day m3d",
    "m3/s": "cms m3/sec",
    "mld": "ml/d ml/day",
    "gpm": "gal/min usgpm",
    "cfs": "ft3/s",
    "m": "metres meters metre meter mh2o mwc mws mca mce",
    "ft": "feet",
    "bar": "barg",
    "psi": "psig",
    "%": "percent pct",
}
_STANDARD = {other: unit for unit, others in _SPELLINGS.items() for other in others.split()}
_KNOWN = {unit.lower() for units in _FACTORS.values() for unit in units} | set(
    "hz rpm kwh mwh wh kva m3 l gal °c °f degc degf km/h m/s mm/h hpa mpa".split()  # noqa: SIM905
)
PER_ENERGY = re.compile(
    r"(?:[^\W\d_]|[$€£¥¢])[^\s()\[\]/_,;]*(?:\s?co2\w*)?"
    r"(?:\s*/\s*|[ _]per[ _])[km]whr?(?![a-z])",
    re.IGNORECASE,
)
_LITRES = {"m3": 1000.0, "l": 1.0, "gal": GALLON_L, "ml": 1e6}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": DAY_S}
_COUNT = "([1-9][0-9]{0,4})"
_PER_INTERVAL = re.compile(rf"({'|'.join(_LITRES)})(?:/interval|/{_COUNT}({'|'.join(_SECONDS)}))?")
_RATED_SPEED = re.compile(rf"{_COUNT}(?:hz|rpm)")
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")


def is_unit(text: str) -> bool:
    standard = _standard(text)
    if standard in _KNOWN or ("/" in standard and _PER_INTERVAL.fullmatch(standard)):
        return True
    return bool(PER_ENERGY.fullmatch(text.strip(" ()[]")))


def is_volume(unit: str) -> bool:
    return _standard(unit) in _LITRES


def unit_in(heading: str) -> str | None:
    """The unit of `Flow (m³/h)`, `Flow m3/h` or `flow_lps`; None if there is none."""
    bracketed = [(a or b).strip() for a, b in _BRACKETS.findall(heading)]
    if known := [text for text in bracketed if is_unit(text)]:
        return str(known[-1])
    if found := PER_ENERGY.search(heading):
        return found[0]
    ending = re.search(r"[ _,](m3_h|l_s|[^ _,]+)$", heading.strip())
    # `in` and a lone capital are more often a direction and a name, as in `Flow in` and `Pump W`.
    if ending and is_unit(ending[1]) and not re.fullmatch("(?i:in|hp|l)|[A-Z]", ending[1]):
        return ending[1]
    return next((text for text in bracketed if re.fullmatch(r"\S{1,6}/[a-z]{1,4}", text)), None)


def without_unit(heading: str) -> str:
    """The heading up to its unit."""
    unit = unit_in(heading)
    return heading[: heading.rfind(unit)].rstrip(" _,([") if unit else heading


def converts_to(stated: str, unit: str) -> bool:
    return not is_volume(stated) and _factor(_standard(stated), unit, 1.0) is not None


def unit_factor(column: str, stated: str, unit: str, step_s: float = 3600) -> float:
    """What converts a column from its stated unit. Raises InputError if nothing does.

    A volume is what passed in one row of `step_s`. `50Hz` or `1480rpm` gives the rated speed.
    """
    if (factor := _factor(_standard(stated), unit, step_s)) is not None:
        return factor
    others = {"L/s": ", m3/interval", "fraction": ", or state rated speed, such as 50Hz or 1480rpm"}
    raise InputError(
        f"column {column!r} is in {stated!r}, which cannot be turned into {unit}; "
        f"give it in one of {', '.join(_FACTORS[unit])}{others.get(unit, '')}"
    )


def _factor(standard: str, unit: str, step_s: float) -> float | None:
    if unit == "L/s" and (volume := _PER_INTERVAL.fullmatch(standard)):
        return _LITRES[volume[1]] / (int(volume[2]) * _SECONDS[volume[3]] if volume[2] else step_s)
    if unit == "fraction" and (rated := _RATED_SPEED.fullmatch(standard)):
        return 1 / int(rated[1])
    return {name.lower(): factor for name, factor in _FACTORS[unit].items()}.get(standard)


def _standard(unit: str) -> str:
    text = re.sub(r"[\s^()\[\]]", "", unicodedata.normalize("NFKC", unit).lower())
    return _STANDARD.get(text, text)
