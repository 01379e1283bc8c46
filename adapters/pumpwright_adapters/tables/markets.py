"""What the files of known power markets mean but do not say. Each market is one entry."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from pumpwright_adapters.tables.options import DateOrder

SIGN_ROWS = 6
_CENTRAL_EUROPE = ZoneInfo("Europe/Berlin")


@dataclass(frozen=True)
class Market:
    """The texts are regular expressions, but for `name` and `heading`."""

    name: str
    sign: str  # found in the first rows, with a comma between cells
    zone: tzinfo | None = None
    dates: DateOrder | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # from a column's name to its unit
    price: str = ""  # the columns that hold the price, where others have its unit too
    price_in: Mapping[str, str] = field(default_factory=dict)  # the same, by the site's zone
    heading: tuple[str, ...] = ()  # takes the place of the first row

    def unit_of(self, column: str) -> str | None:
        matches = ((re.search(name, column), unit) for name, unit in self.units.items())
        return next((found.expand(unit) for found, unit in matches if found), None)


MARKETS = (
    Market(
        "AEMO",
        r"(?i)\bSETTLEMENTDATE\b.*\bRRP\b",
        timezone(timedelta(hours=10)),  # the market keeps no summer time
        units={"(?i)RRP$": "AUD/MWh"},
    ),
    Market("CAISO", r"INTERVALSTARTTIME_GMT.*LMP_TYPE", units={"MW$": "USD/MWh"}, price="LMP MW$"),
    Market(
        "Energi Data Service",
        r"(HourUTC|TimeUTC).*PriceArea",
        units={"Price(DKK|EUR)$": r"\1/MWh"},
    ),
    Market(
        "ERCOT",
        r"Delivery ?Date.*Settlement ?Point ?Price",
        ZoneInfo("America/Chicago"),
        "mdy",
        units={"": "USD/MWh"},
    ),
    Market("GME", r"^Data,Ora,.*(€/MWh|PUN)", ZoneInfo("Europe/Rome"), "dmy", {"^PUN": "EUR/MWh"}),
    Market("JEPX", r"^(受渡日|年月日),時刻コード", ZoneInfo("Asia/Tokyo")),
    Market("Nord Pool", r"^Elspot Prices", _CENTRAL_EUROPE, "dmy"),
    Market("Nord Pool", r"^Delivery Start \(", units={r"Price \(([A-Z]{3})\)": r"\1/MWh"}),
    Market("Nord Pool", r"^deliveryStart,deliveryEnd", units={"": "currency/MWh"}),
    Market("NYISO", r"^Time Stamp,.*LBMP", ZoneInfo("America/New_York"), "mdy", price="LBMP"),
    Market("Octopus", r"\bvalue_(exc|inc)_vat\b", units={"^value_..._vat$": "p/kWh"}),
    Market(
        "Octopus",
        r"(?i)^[^,]*,[^,]*,[A-P],[^,]*(england|midlands|london|wales|scotland|yorkshire)[^,]*,[^,]*$",
        units={"column 5$": "p/kWh"},
    ),
    Market(
        "OMIE",
        r"^MARGINALPDBC",
        _CENTRAL_EUROPE,
        units={"": "EUR/MWh"},
        price="Spain",
        price_in={"Europe/Lisbon": "Portugal"},
        heading=("Year", "Month", "Day", "Period", "Portugal", "Spain"),
    ),
    Market(
        "OMIE",
        r"^OMIE - Mercado",
        _CENTRAL_EUROPE,
        "dmy",
        price="Precio.* espa",
        price_in={"Europe/Lisbon": "Precio.* portugu"},
    ),
    Market("PJM", r"^datetime_beginning_utc", None, "mdy", {"_lmp_": "USD/MWh"}, "total_lmp"),
    Market(
        "SMARD",
        r"^(Datum von|Datum|Start date|Date),.*"
        r"(DE/LU|Deutschland/Luxemburg|Originalaufl|Original resolutions)",
        _CENTRAL_EUROPE,
    ),
)


def market_of(head: Sequence[Sequence[str]]) -> Market | None:
    lines = [",".join(cell.strip() for cell in row) for row in head[:SIGN_ROWS]]
    fitting = (m for m in MARKETS if any(re.search(m.sign, line[:2000]) for line in lines))
    return next(fitting, None)
