"""Finds the unit in a heading, and converts from it."""

import re
import unicodedata

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.signals import Quantity
from pumpwright_adapters.tags import UNITS

_FACTORS = {
    "L/s": {**UNITS[Quantity.FLOW], "L/h": 1 / 3600, "m3/min": 1000 / 60},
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
    r"(?:[^\W\d_]|[$€£¥¢])[^\s()\[\]/_,;]*(?:\s?co2\w*)?(?:\s*/\s*|[ _]per[ _])[km]wh(?![a-z])",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")


def is_unit(text: str) -> bool:
    return _standard(text) in _KNOWN or bool(PER_ENERGY.fullmatch(text.strip(" ()[]")))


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


def unit_factor(column: str, stated: str, unit: str) -> float:
    """What converts a column from its stated unit. Raises InputError if nothing does."""
    for name, factor in _FACTORS[unit].items():
        if name.lower() == _standard(stated):
            return factor
    raise InputError(
        f"column {column!r} is in {stated!r}, which cannot be turned into {unit}; "
        f"export it in one of {', '.join(_FACTORS[unit])}"
    )


def _standard(unit: str) -> str:
    text = re.sub(r"[\s^()\[\]]", "", unicodedata.normalize("NFKC", unit).lower())
    return _STANDARD.get(text, text)
