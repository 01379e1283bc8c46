"""Turns a price document of the ENTSO-E Transparency Platform into rows."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from xml.etree import ElementTree

from pumpwright_adapters.tables.detect.cells import Row
from pumpwright_adapters.tables.options import TableError

_MAX_ROWS = 1_000_000
_VARIABLE_BLOCKS = "A03"  # a point is left out where the price is that of the point before


def entsoe_rows(text: str) -> list[Row]:
    if re.search(r"(?i)<!DOCTYPE|<!ENTITY|<html", text):
        raise TableError("this is a web page, or XML with a DOCTYPE; download the data itself")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise TableError(f"not valid XML ({error}); download it again") from None
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = root.findtext("{*}Reason/{*}text", "no reason is given")
        raise TableError(f"ENTSO-E sent no prices: {reason[:200]}")
    every = (row for series in root.iterfind("{*}TimeSeries") for row in _rows(series))
    try:
        rows = list(islice(every, _MAX_ROWS + 1))
    except (ValueError, OverflowError) as error:
        raise TableError(f"a period cannot be read ({error}); download it again") from None
    if not rows or len(rows) > _MAX_ROWS:
        problem = f"more than {_MAX_ROWS:,} prices" if rows else "no prices in ENTSO-E's form"
        raise TableError(f"its XML holds {problem}; ask for a document of type A44")
    return [["start", "sequence", "price", "unit"], *rows]


def _rows(series: ElementTree.Element) -> Iterator[Row]:
    def text(element: ElementTree.Element, *path: str) -> str:
        return element.findtext("/".join(f"{{*}}{name}" for name in path), "").strip()

    energy = {"MWH": "MWh", "KWH": "kWh"}.get(text(series, "price_Measure_Unit.name").upper(), "")
    unit = f"{text(series, 'currency_Unit.name')}/{energy}" if energy else ""
    auction = text(series, "classificationSequence_AttributeInstanceComponent.position")
    for period in series.iterfind("{*}Period"):
        start, end = (
            datetime.fromisoformat(text(period, "timeInterval", side)) for side in ("start", "end")
        )
        resolution = text(period, "resolution")
        if not (length := re.fullmatch(r"PT([1-9]\d{0,2})([MH])", resolution)):
            raise ValueError(f"its resolution is {resolution[:20]!r}")
        step = timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1))
        points = period.iterfind("{*}Point")
        prices = {int(text(point, "position")): text(point, "price.amount") for point in points}
        name = " ".join(filter(None, (resolution, auction, text(series, "in_Domain.mRID"))))
        price, holds = "", text(series, "curveType") == _VARIABLE_BLOCKS
        for index in range((end - start) // step if any(prices.values()) else 0):
            price = prices.get(index + 1, price if holds else "")
            yield [(start + index * step).isoformat(), name, price, unit]
