"""What the files of some power markets mean but do not say."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from pumpwright_adapters.tables.series import Table, TimeSeries

_AEMO_TIME = timezone(timedelta(hours=10))  # the Australian market keeps no summer time
_SMARD_TIMES = ("Datum von", "Datum", "Start date", "Date")
_SMARD_COLUMN = re.compile(r"DE/LU|Deutschland/Luxemburg|Originalaufl|Original resolutions")
_OCTOPUS_REGION = re.compile(
    r"(?i)[A-P] .*(england|midlands|london|wales|scotland|yorkshire).*"  # its letter and its name
)


def market_zone(headings: Sequence[str]) -> tzinfo | None:
    if {"SETTLEMENTDATE", "RRP"} <= {heading.upper() for heading in headings}:
        return _AEMO_TIME
    if headings[0] in _SMARD_TIMES and any(map(_SMARD_COLUMN.search, headings)):
        return ZoneInfo("Europe/Berlin")
    return None


def market_unit(table: Table, series: TimeSeries) -> str | None:
    if table.timezone == _AEMO_TIME and series.name.upper().endswith("RRP"):
        return "AUD/MWh"
    octopus = len(table.series) == 1 and _OCTOPUS_REGION.fullmatch(" ".join(table.labels))
    if (octopus and series.name == "column 5") or series.name in ("value_exc_vat", "value_inc_vat"):
        return "p/kWh"
    return None
