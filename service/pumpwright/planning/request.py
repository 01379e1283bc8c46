"""All that a plan depends on, as plain data that can cross to a worker process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from pumpwright.forecasting.forecast import Forecast
from pumpwright.model.level_limits import LevelLimit
from pumpwright.planning.plan import Plan
from pumpwright.site.schema.planning import Method
from pumpwright.site.site import Site
from pumpwright.tariffs.prices import Prices

HORIZON = timedelta(hours=24)


@dataclass(frozen=True)
class PumpHistory:
    """What a pump has really been doing."""

    speed: float  # now; 0 if stopped
    since: datetime | None = None  # its last start or stop; None if long ago or unknown
    starts: tuple[datetime, ...] = ()  # in the last 24 h


@dataclass(frozen=True)
class Hold:
    """A pump or valve that is not the planner's to choose, in every step that this touches."""

    link: str
    value: float  # a speed (0 is off), 1 or 0 for a switch, or a setting in m
    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class OperatingState:
    """What carries over from a plant in operation."""

    pumps: Mapping[str, PumpHistory] = field(default_factory=dict)
    valves: Mapping[str, float] = field(default_factory=dict)  # as in `Hold.value`
    peaks_kw: Mapping[str, float] = field(default_factory=dict)  # by `PeakCharge.key`
    drawn_today_m3: Mapping[str, float] = field(default_factory=dict)  # by source
    pressure_errors_m: Mapping[str, float] = field(default_factory=dict)  # measured less modelled
    previous: Plan | None = None
    positions: Mapping[str, float] = field(default_factory=dict)  # of `Site.uncommanded`


@dataclass(frozen=True)
class PlanRequest:
    """With no `running`, the plan is for a day that repeats: it ends at its first levels, and
    starts count round the clock. With it, the plan follows on from the plant's real past, keeps a
    safety margin for the forecast's band, and ends at levels that do not drift from day to day.
    """

    site: Site
    edges: tuple[datetime, ...]  # the start of every step, and the end of the last
    prices: Prices
    levels_m: Mapping[str, float]  # a tank left out starts at the model's initial level
    demand: Mapping[str, Forecast] = field(default_factory=dict)  # by zone; else the model's own
    running: OperatingState | None = None
    holds: tuple[Hold, ...] = ()  # the last that applies wins
    level_limits: tuple[LevelLimit, ...] = ()
    method: Method | None = None  # None: the site's
    time_limit_s: float | None = None


def day_edges(site: Site, start: datetime) -> tuple[datetime, ...]:
    """24 hours of equal steps."""
    step = timedelta(minutes=site.settings.planning.step_minutes)
    return tuple(start.astimezone(UTC) + i * step for i in range(HORIZON // step + 1))


def rolling_edges(site: Site, now: datetime) -> tuple[datetime, ...]:
    """Steps on the site's clock, so that they meet its tariff's. The first is cut short."""
    now = now.astimezone(UTC).replace(microsecond=0)
    local = now.astimezone(site.timezone)
    since_midnight_s = local.hour * 3600 + local.minute * 60 + local.second
    past = timedelta(seconds=since_midnight_s % (60 * site.settings.planning.step_minutes))
    return (now, *day_edges(site, now - past)[1:])
