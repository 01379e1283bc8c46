"""Decides whether the day or the month comes first."""

import re

import numpy as np

from pumpwright_adapters.tables.options import DateOrder, TableError, TableOptions
from pumpwright_adapters.tables.series import Flags, Ints
from pumpwright_adapters.tables.stamps import Kind, Stamps, days_since_1970

_SPELT_OUT: dict[DateOrder, str] = {
    "ymd": r"(?<![a-z])(yy|jj|aa)\W+mm\W+(dd|tt)",
    "dmy": r"(dd|tt|jj|gg)\W+mm\W+(yy|jj|aa)",
    "mdy": r"mm\W+dd\W+yy",
}
_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def settle_dates(
    stamps: Stamps, heading: str, dotted: bool, first_line: int, options: TableOptions
) -> list[str]:
    """Makes every loose stamp a dated one, in place, and returns notes on what was assumed."""
    loose = stamps["kind"] == Kind.LOOSE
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
    stamps["kind"][loose] = Kind.DATED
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
