"""Works out where the parts of a time stand in a cell.

A cell's shape is its text with every digit made 0. A column of a million times has a handful of
shapes, so each is parsed once here, and the digits are then taken from all its cells at once.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from pumpwright_adapters.tables.keywords import WEEKDAYS, plain, vocabulary

CharSpan = tuple[int, int]
NOWHERE: CharSpan = (0, 0)
MAX_STAMP_CHARS = 96
ZEROS = str.maketrans("123456789\n", "000000000 ")

_MONTHS = (
    "january januar janvier janv enero janeiro gennaio januari janner",
    "february februar fevrier fevr febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet juil julio julho luglio",
    "august aout agosto augustus",
    "september sept septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTH = {
    spelling: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_FILLERS = WEEKDAYS | vocabulary("t st nd rd th of at de um uhr h 年 月 日")
_HALF = r"(?:\s*(?P<half>[AaPp])\.? ?[Mm]\b\.?)"
_CLOCKS = (
    r"(?:(?<![0:+])|(?<=[A-Za-z]0000:))(?P<h>00?)[AB]?[:h](?P<m>00?)(?::(?P<s>00?)(?:[.,:](?P<f>0+))?)?(?!0)"
    + _HALF
    + "?",
    r"(?<=00[ T_-])(?<=.{9})(?P<h>00?)[.-](?P<m>00)(?:[.-](?P<s>00)(?:[.,](?P<f>0+))?)?(?![0.])",
    r"(?<=00[ T_])(?<=.{9})(?P<h>00)(?P<m>00)(?P<s>00)?(?![0.])",
    r"(?<= )(?P<h>00?)" + _HALF,
    r"(?<=-00[ T])(?P<h>00)(?=Z?\s*$)",
    r"(?:(?<=0[./-]00[./-]00 )|(?<=0[./-]0000 )|(?<=0[./]0[./]00 ))(?P<h>00?)(?=\s*$)",
)
_ZONE = re.compile(
    r"\s*\(?(?:(?:UTC|GMT)?(?P<sign>[+-])(?P<h>00?)(?::?(?P<m>00))?(?![0:])|(?P<name>Z|[A-Z]{3,4}))"
    r"\)?(?:\s*\[.*\]|\s+\(.*\)|\s+[A-Z]{3,4}\b)?"
)
_RANGE = re.compile(r"\s+(?:-|to|bis)\s+0|\s*[\u2013\u2014~]\s*0|/0000-|-00?[./]00?[./]")


@dataclass(frozen=True)
class Shape:
    """Where the digits of each part stand."""

    year: CharSpan
    month: CharSpan  # with `loose`, the first of the two parts that could each be the day
    day: CharSpan
    month_named: int = 0
    loose: bool = False
    hour: CharSpan = NOWHERE
    minute: CharSpan = NOWHERE
    second: CharSpan = NOWHERE
    fraction: CharSpan = NOWHERE
    half: str = ""  # "a" or "p" on a 12-hour clock
    zone_name: str = ""
    zone_sign: int = 0
    zone_hours: CharSpan = NOWHERE
    zone_minutes: CharSpan = NOWHERE


@lru_cache(maxsize=4096)
def parse_shape(shape: str) -> Shape | None:
    """None unless this is a date, with or without a time. Of a range, it is the start."""
    if len(shape) > MAX_STAMP_CHARS:
        return None
    shape = shape.replace("\u2212", "-")
    clock = next((found for c in _CLOCKS if (found := re.search(c, shape))), None)
    if clock is None:
        return _date(re.split(r"\s-\s", shape)[0])
    head, tail = shape[: clock.start()], shape[clock.end() :]
    if found := _RANGE.search(tail):
        tail = tail[: found.start()]
    if re.fullmatch(r"-00?:00\s*", tail) and not clock.groupdict().get("s") and "-" not in head:
        tail = ""  # 03.10.2022 00:00-01:00 is an hour, not an offset
    zone = _ZONE.match(shape[: clock.end()] + tail, clock.end())
    gap = " " * ((zone or clock).end() - clock.start())
    date = _date(head + gap + tail[(zone or clock).end() - clock.end() :])
    return date and _with_zone(_with_clock(date, clock), zone)


def _span(found: re.Match[str], group: str) -> CharSpan:
    return found.span(group) if found.groupdict().get(group) else NOWHERE


def _with_clock(date: Shape, clock: re.Match[str]) -> Shape:
    hour, minute, second, fraction = (_span(clock, group) for group in "hmsf")
    half = (clock.groupdict().get("half") or "").lower()
    return replace(date, hour=hour, minute=minute, second=second, fraction=fraction, half=half)


def _with_zone(shape: Shape, zone: re.Match[str] | None) -> Shape:
    if zone is None:
        return shape
    if zone["name"]:
        return replace(shape, zone_name=zone["name"])
    sign = 1 if zone["sign"] == "+" else -1
    return replace(shape, zone_sign=sign, zone_hours=zone.span("h"), zone_minutes=_span(zone, "m"))


def _date(text: str) -> Shape | None:
    runs = [found.span() for found in re.finditer("0+", text)]
    sizes = "".join(str(min(end - start, 9)) for start, end in runs)
    names = plain(text.replace("0", " ")).split()
    months = [_MONTH[name] for name in names if name in _MONTH]
    if any(name not in _MONTH and name not in _FILLERS for name in names) or re.search(
        "[;|]", text
    ):
        return None
    if sizes == "8" and not months:
        at = runs[0][0]
        return Shape((at, at + 4), (at + 4, at + 6), (at + 6, at + 8))
    if months and re.fullmatch("[12][24]|4[12]", sizes):
        day, year = reversed(runs) if sizes[0] == "4" else runs
        return Shape(year, NOWHERE, day, month_named=months[-1])
    if len(runs) != 3 or "," in text[runs[0][1] : runs[2][0]]:
        return None
    if re.fullmatch("4[12][12]", sizes):
        return Shape(runs[0], runs[1], runs[2])
    if re.fullmatch("[12][12][24]", sizes):
        return Shape(runs[2], runs[0], runs[1], loose=True)
    return None
