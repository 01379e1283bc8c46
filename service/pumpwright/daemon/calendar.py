"""Calendar jobs. The daemon gives them to APScheduler; a simulation polls them."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from apscheduler.triggers.cron import CronTrigger

from pumpwright.site.site import Site


class Appointment(NamedTuple):
    name: str
    trigger: CronTrigger
    action: Callable[[], None]


def every_hour(site: Site, now: datetime) -> CronTrigger:
    """On the site's hours, but counted in UTC, which has no hour twice and skips none."""
    offset = now.astimezone(site.timezone).utcoffset() or timedelta()
    return CronTrigger(minute=-offset // timedelta(minutes=1) % 60, timezone=UTC)


def every_night(site: Site) -> CronTrigger:
    at = site.settings.calibration.at
    return CronTrigger(hour=at.hour, minute=at.minute, timezone=site.timezone)


class Polled:
    """Keeps appointments by whatever clock it is shown."""

    def __init__(self, appointments: Sequence[Appointment], now: datetime) -> None:
        self._appointments = appointments
        self.restart(now)

    def restart(self, now: datetime) -> None:
        self._due = [_next(each, now) for each in self._appointments]

    def poll(self, now: datetime) -> None:
        for index, appointment in enumerate(self._appointments):
            if now >= self._due[index]:
                self._due[index] = _next(appointment, now)
                appointment.action()


def _next(appointment: Appointment, now: datetime) -> datetime:
    due: datetime = appointment.trigger.get_next_fire_time(None, now + timedelta(microseconds=1))
    return due.astimezone(UTC)
