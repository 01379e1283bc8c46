"""Turns cells into dates, times of day and offsets, leaving the order of day and month open."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pumpwright_adapters.tables.options import DateOrder, TableError, TableOptions
from pumpwright_adapters.tables.series import DAY_MS
from pumpwright_adapters.tables.timestamps.formats import (
    MAX_STAMP_CHARS,
    NOWHERE,
    ZEROS,
    CharSpan,
    Shape,
    parse_shape,
)
from pumpwright_adapters.tables.timestamps.timezones import abbreviation_minutes
from pumpwright_adapters.units import Flags, Ints

STAMP = np.dtype([("kind", "i1"), ("day", "i4"), ("ms", "i4"), ("offset_minutes", "i2")])
Stamps = NDArray[np.void]
LOCAL = -32768  # the offset of a time that states none
FIRST_YEAR, LAST_YEAR = 1970, 2099

_SERIAL_OF_1970 = 25569  # spreadsheets count days from the end of 1899
_SERIALS = (32874, 73051)  # 1990 to 2100
_EPOCH_MS = (6e11, 4.1e12)  # 1989 to 2099
_NUMBER = re.compile(r"\s*(0+)(?:[.,](0+))?([eE]\+?0+)?\s*")
_CELL_BREAK = "\x1f"
_SPELT_OUT: dict[DateOrder, str] = {
    "ymd": r"(?<![a-z])(yy|jj|aa)\W+mm\W+(dd|tt)",
    "dmy": r"(dd|tt|jj|gg)\W+mm\W+(yy|jj|aa)",
    "mdy": r"mm\W+dd\W+yy",
}
_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class DateForm(IntEnum):
    NONE = 0
    DATED = 1  # `day` counts from 1970
    LOOSE = 2  # `day` is year x 10000 + first part x 100 + second part


def parse_stamps(cells: Sequence[str], zone: tzinfo | None) -> Stamps:
    """A stamp for each cell, of kind NONE where it holds no time."""
    stamps = np.zeros(len(cells), STAMP)
    shapes = _CELL_BREAK.join(cells).translate(ZEROS).split(_CELL_BREAK)
    if len(shapes) != len(cells):
        shapes = [cell.translate(ZEROS) for cell in cells]
    distinct = {shape: index for index, shape in enumerate(dict.fromkeys(shapes))}
    which = np.fromiter(map(distinct.__getitem__, shapes), np.int64, len(shapes))
    width = min(max(map(len, distinct), default=0) + 1, MAX_STAMP_CHARS)
    text = np.array(cells, dtype=f"U{width}")
    for shape, index in distinct.items():
        if (number := _NUMBER.fullmatch(shape)) and len(shape) < width:
            rows = which == index
            stamps[rows] = _from_numbers(text[rows], number)
        elif parsed := parse_shape(shape):
            rows = which == index
            stamps[rows] = _from_parts(text[rows], parsed, zone)
    return stamps


def is_number(cell: str) -> bool:
    """Whether a cell is bare digits, which only its heading can show to be a time."""
    return bool(_NUMBER.fullmatch(cell.translate(ZEROS)))


def days_since_1970(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Flags]:
    """And whether there is such a date. A year of two digits is from 1970 to 2069."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
    real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, real & (year >= FIRST_YEAR) & (year <= LAST_YEAR)


def _from_parts(text: NDArray[np.str_], shape: Shape, zone: tzinfo | None) -> Stamps:
    codes = text.view(np.uint32).reshape(len(text), -1)

    def part(span: CharSpan) -> Ints:
        number = np.zeros(len(text), np.int64)
        for place in range(*span):
            number = number * 10 + codes[:, place] - ord("0")
        return number

    stamps = np.zeros(len(text), STAMP)
    year, month, day = part(shape.year), part(shape.month) + shape.month_named, part(shape.day)
    if shape.loose:
        stamps["day"], real = year * 10000 + month * 100 + day, (month > 0) & (day > 0)
    else:
        stamps["day"], real = days_since_1970(year, month, day)
    hour, minute, second = part(shape.hour), part(shape.minute), part(shape.second)
    if shape.half:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (shape.half == "p"))
    places = min(shape.fraction[1] - shape.fraction[0], 3)
    fraction = part((shape.fraction[0], shape.fraction[0] + places)) * 10 ** (3 - places)
    stamps["ms"] = ms = ((hour * 60 + minute) * 60 + second) * 1000 + fraction
    real &= (minute < 60) & (second <= 60) & (ms <= DAY_MS)
    stamps["offset_minutes"] = LOCAL
    if shape.zone_hours != NOWHERE:
        offset = part(shape.zone_hours) * 60 + part(shape.zone_minutes)
        stamps["offset_minutes"], real = shape.zone_sign * offset, real & (offset <= 14 * 60)
    elif shape.zone_name:
        minutes = abbreviation_minutes(shape.zone_name, zone)
        stamps["offset_minutes"], real = minutes or 0, real & (minutes is not None)
    stamps["kind"] = real * (DateForm.LOOSE if shape.loose else DateForm.DATED)
    return stamps


def _from_numbers(text: NDArray[np.str_], number: re.Match[str]) -> Stamps:
    """Digits run together, a spreadsheet's day count, or seconds to nanoseconds since 1970."""
    at, size = number.start(1), len(number[1])
    if size in (8, 10, 12, 14) and not number[2] and not number[3]:
        spans = [(at + n, at + n + 2) if n < size else NOWHERE for n in range(4, 14, 2)]
        shape = Shape((at, at + 4), spans[0], spans[1], 0, False, *spans[2:5])  # type: ignore[arg-type]
        stamps = _from_parts(text, shape, None)
        if size != 10 or (stamps["kind"].all() and np.char.startswith(text, "20").all()):
            return stamps
    stamps = np.zeros(len(text), STAMP)
    values = np.char.replace(text, ",", ".").astype(np.float64)
    if size == 5 and not number[3]:
        ms = (values - _SERIAL_OF_1970) * DAY_MS
        minute = np.round(ms / 60_000) * 60_000
        cut_off = np.abs(ms - minute) <= DAY_MS / 10 ** len(number[2] or "")
        ms = np.where(cut_off, minute, np.round(ms, -3))
        real = (values >= _SERIALS[0]) & (values < _SERIALS[1])
        stamps["offset_minutes"] = LOCAL
    else:
        values = np.clip(values, 1, 1e30)
        ms = np.round(values * 1000.0 ** np.ceil(np.log10(_EPOCH_MS[0] / values) / 3))
        # A spreadsheet shows 1664748000000 as 1.66475E+12, and saves it so: the time is lost.
        whole = not number[3] or len(number[2] or "") >= 7
        real = (values >= _EPOCH_MS[0] / 1000) & (values < 1e19) & (ms < _EPOCH_MS[1]) & whole
    stamps["day"], stamps["ms"] = np.divmod(np.where(real, ms, 0).astype(np.int64), DAY_MS)
    stamps["kind"] = real * DateForm.DATED
    return stamps


def settle_dates(
    stamps: Stamps, heading: str, dotted: bool, first_line: int, options: TableOptions
) -> list[str]:
    """Makes every loose stamp a dated one, in place, and returns notes on what was assumed."""
    loose = stamps["kind"] == DateForm.LOOSE
    if not loose.any():
        return []
    written = stamps["day"][loose]
    codes = np.unique(written).astype(np.int64)
    spelt = (order for order, mask in _SPELT_OUT.items() if re.search(mask, heading.lower()))
    stated = options.hints.dates or next(spelt, None)
    orders: list[DateOrder] = [stated] if stated else ["dmy", "mdy", "ymd"]
    read = {order: _read(codes, order) for order in orders}
    possible = {order: days for order, (days, real) in read.items() if real.all()}
    if not possible:
        order = max(read, key=lambda order: read[order][1].sum())
        row = np.flatnonzero(loose)[np.isin(written, codes[~read[order][1]])][0]
        raise TableError(
            f"there is no such date, read {_IN_WORDS[order]} as "
            + ("stated" if stated else "the other rows are")
            + "; write all dates in one order",
            first_line + int(row),
        )
    chosen, notes = _choose(possible, dotted, np.ptp(stamps["ms"][loose]) > 0)
    if chosen is None:
        raise TableError(
            "the dates could be day first or month first; say which with "
            + options.remedy("dates", "dmy", "mdy"),
            first_line + int(loose.argmax()),
        )
    stamps["day"][loose] = possible[chosen][np.searchsorted(codes, written)]
    stamps["kind"][loose] = DateForm.DATED
    return notes


def _read(codes: Ints, order: DateOrder) -> tuple[Ints, Flags]:
    last, first, second = codes // 10000, codes // 100 % 100, codes % 100
    if order == "ymd":
        return days_since_1970(first, second, last)
    return days_since_1970(last, *((second, first) if order == "dmy" else (first, second)))


def _choose(
    possible: dict[DateOrder, Ints], dotted: bool, within_days: bool
) -> tuple[DateOrder | None, list[str]]:
    spans = {order: int(np.ptp(days)) for order, days in possible.items()}
    if "ymd" in spans and len(spans) > 1:
        others = min(span for order, span in spans.items() if order != "ymd")
        if spans["ymd"] < others:
            return "ymd", ["dates were read year first, as only then do the days follow on"]
        del possible["ymd"]
    first, *rest = possible  # with dots, the day is first wherever people write so
    if not rest or dotted or (possible[first] == possible[rest[0]]).all():
        return first, []
    unbroken = [order for order, days in possible.items() if spans[order] == len(days) - 1]
    if within_days and len(unbroken) == 1:
        order = unbroken[0]
        return order, [f"dates were read {_IN_WORDS[order]}, as only then do the days follow on"]
    return None, []
