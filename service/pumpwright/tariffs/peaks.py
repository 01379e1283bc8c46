"""Demand charges, and the billing periods over which their peaks are taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from pumpwright.site.schema.tariff import Window
from pumpwright.tariffs.calendar import Calendar, Timetable, applies_on, date_of
from pumpwright.tariffs.curves import step_means
from pumpwright.tariffs.prices import PeakCharge
from pumpwright_adapters.tables.series import DAY_MS, from_ms, to_ms
from pumpwright_adapters.units import Ints


@dataclass(frozen=True)
class Charge:
    name: str  # says when it applies, so that it outlasts edits to the rest of the tariff
    price_per_kw: float
    windows: tuple[Window, ...]  # one peak is taken over them all


@dataclass(frozen=True)
class Billing:
    """The demand charges of one meter."""

    meter: str
    pumps: tuple[str, ...]
    charges: tuple[Charge, ...]
    calendar: Calendar
    first_day: int
    months: int

    def peak_charges(self, edges: Ints) -> Iterator[PeakCharge]:
        """Every charge of each billing period that the steps touch, even if none of them counts."""
        for start, end in self._periods(int(edges[0]), int(edges[-1])):
            inside = np.clip(edges, to_ms(start), to_ms(end))
            for charge in self.charges:
                if self._falls_in(charge, start.date(), end.date()):
                    when = Timetable(self.calendar, tuple((w, 1.0) for w in charge.windows), 0.0)
                    counts = (step_means(when, inside) > 0) & (np.diff(inside) > 0)
                    yield PeakCharge(
                        key=f"{self.meter}, {charge.name}, from {start.date()}",
                        price_per_kw=charge.price_per_kw,
                        pumps=self.pumps,
                        counts=tuple(counts.tolist()),
                        days_left=(to_ms(end) - int(inside[0])) / DAY_MS,
                    )

    def _periods(self, start: int, end: int) -> Iterator[tuple[datetime, datetime]]:
        local = from_ms(start).astimezone(self.calendar.zone)
        month = local.year * 12 + local.month - 1 - (local.day < self.first_day)
        month -= month % self.months
        while to_ms(self._start_of(month)) < max(end, start + 1):
            yield self._start_of(month), self._start_of(month + self.months)
            month += self.months

    def _start_of(self, month: int) -> datetime:
        return datetime(month // 12, month % 12 + 1, self.first_day, tzinfo=self.calendar.zone)

    def _falls_in(self, charge: Charge, first: date, end: date) -> bool:
        days = (date_of(day) for day in range(*((d - date_of(0)).days for d in (first, end))))
        return any(applies_on(w, day, self.calendar) for day in days for w in charge.windows)


def in_words(window: Window) -> str:
    """Such as `08:00-20:00 mon tue`."""
    parts = [
        f"{window.start:%H:%M}-{window.end:%H:%M}" if window.start != window.end else "",
        " ".join(window.days or ()),
        "except holidays" if window.except_holidays else "",
        " ".join(("months", *map(str, window.months))) if window.months else "",
        " to ".join(window.season or ()),
    ]
    return " ".join(part for part in parts if part) or "any time"
