"""The periods of a source's permit: so much water in a calendar month, or in a year."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from pumpwright.site.site import Site
from pumpwright_adapters.units import HOUR


@dataclass(frozen=True)
class PermitPeriod:
    key: str  # the same throughout the period, and for no other
    start: datetime
    end: datetime
    max_m3: float

    @property
    def even_m3_per_h(self) -> float:
        return self.max_m3 / ((self.end - self.start) / HOUR)


def permit_periods(site: Site, name: str, moment: datetime) -> Iterator[PermitPeriod]:
    """Those that hold this instant: the month's first, and then the year's."""
    source, local = site.settings.sources[name], moment.astimezone(site.timezone)
    month = local.year * 12 + local.month - 1
    for word, max_m3, months, first in (
        ("month", source.max_m3_per_month, 1, month),
        ("year", source.max_m3_per_year, 12, month - (local.month - source.year_begins) % 12),
    ):
        if max_m3 is not None:
            start, end = (
                datetime(each // 12, each % 12 + 1, 1, tzinfo=site.timezone)
                for each in (first, first + months)
            )
            key = f"{name}, {word} from {start.date()}"
            yield PermitPeriod(key, start.astimezone(UTC), end.astimezone(UTC), max_m3)
