"""Keeps from a controller the prices that the market would not yet have published."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta, tzinfo

from pumpwright.site.site import Site
from pumpwright.tariffs.prices import Prices
from pumpwright.tariffs.tariffs import Tariffs

PUBLISHED_AT_HOUR = 13  # tomorrow's prices, on the European day-ahead market


@dataclass(frozen=True)
class _DayAhead(Tariffs):
    """A controller asks for prices from its present moment on, so the first edge tells the time."""

    whole: Tariffs = field(kw_only=True)
    timezone: tzinfo = field(kw_only=True)

    def prices(self, edges: Sequence[datetime]) -> Prices:
        now = edges[0].astimezone(self.timezone)
        first_unknown = now.date() + timedelta(days=1 + (now.hour >= PUBLISHED_AT_HOUR))
        until = datetime.combine(first_unknown, time(), self.timezone).astimezone(UTC)
        return self.whole.known_until(until).prices(edges)


def as_published(site: Site, tariffs: Tariffs) -> Tariffs:
    if tariffs.published is None:
        return tariffs
    parts = tariffs.energy, tariffs.billings, tariffs.co2, tariffs.notes
    return _DayAhead(*parts, whole=tariffs, timezone=site.timezone)
