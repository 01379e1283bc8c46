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

DAY = timedelta(hours=24)


@dataclass(frozen=True)
class PumpHistory:
    """What a pump has really been doing."""

    speed: float  # now; 0 if stopped
    since: datetime | None = None  # its last start or stop; None if long ago or unknown
    starts: tuple[datetime, ...] = ()  # in the last 24 h
    run_hours: float = 0.0  # until last midnight
    idle_days: int = 0  # since the day on which it last ran
    speed_range: tuple[float, float] | None = None  # that its drive really gives, and that lifts


@dataclass(frozen=True)
class Hold:
    """A pump or valve that is not the planner's to choose, in every step that this touches."""

    link: str
    value: float  # a speed (0 is off), 1 or 0 for a switch, or a setting in m
    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class PowerCap:
    """The most that some pumps may draw together, in every step that this touches."""

    name: str
    pumps: tuple[str, ...]
    max_kw: float
    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class OperatingState:
    """What carries over from a plant in operation."""

    pumps: Mapping[str, PumpHistory] = field(default_factory=dict)
    valves: Mapping[str, float] = field(default_factory=dict)  # as in `Hold.value`
    peaks_kw: Mapping[str, float] = field(default_factory=dict)  # by `PeakCharge.key`
    period_kwh: Mapping[str, float] = field(default_factory=dict)  # by `EnergyTiers.key`
    watched_hours: Mapping[str, float] = field(default_factory=dict)  # in which those were used
    drawn_today_m3: Mapping[str, float] = field(default_factory=dict)  # by source
    permit_used_m3: Mapping[str, float] = field(default_factory=dict)  # by `PermitPeriod.key`
    source_lps: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # by past step
    ages_h: Mapping[str, float] = field(default_factory=dict)  # by tank
    pressure_errors_m: Mapping[str, float] = field(default_factory=dict)  # measured less modelled
    previous: Plan | None = None
    positions: Mapping[str, float] = field(default_factory=dict)  # of `Site.uncommanded`


@dataclass(frozen=True)
class PlanRequest:
    """With no `running`, the plan is for a horizon that repeats: it ends at its first levels, and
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
    power_caps: tuple[PowerCap, ...] = ()
    method: Method | None = None  # None: the site's
    time_limit_s: float | None = None
    prices_reserve: bool = False  # whether to find what the reserves cost, by a second search


def day_edges(site: Site, start: datetime) -> tuple[datetime, ...]:
    """24 hours of equal steps."""
    step = timedelta(minutes=site.step_minutes)
    return tuple(start.astimezone(UTC) + i * step for i in range(DAY // step + 1))


def horizon_edges(site: Site, start: datetime) -> tuple[datetime, ...]:
    """The first day's steps, and then longer ones, which keep to the site's clock."""
    planning, edges = site.settings.planning, list(day_edges(site, start))
    end = edges[0] + timedelta(hours=planning.horizon_hours)
    minutes = 60 if site.step_minutes < 60 else 120
    while edges[-1] < end:
        edges.append(min(_step_start(site, edges[-1], minutes) + timedelta(minutes=minutes), end))
    return tuple(edges)


def rolling_edges(site: Site, now: datetime) -> tuple[datetime, ...]:
    """Steps on the site's clock, so that they meet its tariff's. The first is cut short."""
    now = now.astimezone(UTC).replace(microsecond=0)
    return (
        now,
        *horizon_edges(site, _step_start(site, now, site.step_minutes))[1:],
    )


def _step_start(site: Site, moment: datetime, minutes: int) -> datetime:
    local = moment.astimezone(site.timezone)
    since_midnight_s = local.hour * 3600 + local.minute * 60 + local.second
    return moment - timedelta(seconds=since_midnight_s % (60 * minutes))
