"""What variable-speed drives would save over fixed speed, season by season.

Each season has two typical days, a working day and a day of the weekend, with that kind of day's
mean prices and demand. Both sides get the planner's best schedule, so only the drives differ.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from pumpwright.forecasting.forecast import Forecast
from pumpwright.planning.plan import Plan
from pumpwright.planning.planner import make_plan
from pumpwright.planning.request import PlanRequest, day_edges
from pumpwright.site.site import Site
from pumpwright.studies.parallel import Workers
from pumpwright.studies.simulation.demand_record import DemandRecord
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.epanet.efficiency import with_typical_efficiency
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.units import HOUR_S

SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
YEAR_DAYS = 365
_SATURDAY = 5


@dataclass(frozen=True)
class Drives:
    efficiency: float = 0.97
    min_speed: float = 0.7  # for pumps that the site file lists at a fixed speed


@dataclass(frozen=True)
class Season:
    """Costs and energy are for the whole season, with the change in storage valued."""

    name: str
    days: int
    fixed_cost: float
    drives_cost: float
    fixed_kwh: float
    drives_kwh: float
    shortfalls: tuple[str, ...]

    @property
    def saving(self) -> float:
        return self.fixed_cost - self.drives_cost


@dataclass(frozen=True)
class _Day:
    season: str
    count: int  # of the days that it stands for
    request: PlanRequest


def seasons(
    site: Site,
    tariffs: Tariffs,
    first_day: date,
    drives: Drives,
    record: DemandRecord | None,
    pool: Workers,
) -> list[Season]:
    """Over the year from `first_day`."""
    site.need_model("a payback study")
    if not site.settings.pumps:
        raise InputError(f"{site.path}: there are no pumps to study; list them under [pumps]")
    if flat := without_efficiency_curve(site):
        site = replace(site, model=with_typical_efficiency(site.model, flat))
    days = _typical_days(site, tariffs, first_day, record)
    distinct = {_likeness(day.request): day.request for day in reversed(days)}
    sides = (_at_fixed_speed(site), _with_drives(site, drives))
    requests = [replace(request, site=side) for request in distinct.values() for side in sides]
    plans = pool.map(make_plan, requests)
    pairs = dict(zip(distinct, zip(plans[::2], plans[1::2], strict=True), strict=True))
    return [
        _season(
            site, name, [(d.count, pairs[_likeness(d.request)]) for d in days if d.season == name]
        )
        for name in SEASONS
    ]


def without_efficiency_curve(site: Site) -> list[str]:
    """The pumps that `seasons` gives a typical curve.

    Much of a drive's gain is from a better operating point, which one flat efficiency hides.
    """
    pumps = {name: site.network.pumps[name] for name in site.settings.pumps}
    return [name for name, pump in pumps.items() if pump.head_curve and not pump.efficiency_curve]


def months_to_repay(investment: float, year: Sequence[Season]) -> float | None:
    """With no interest. None if the drives never repay it."""
    saving = sum(season.saving for season in year)
    return 12 * investment / saving if saving > 0 else None


def _at_fixed_speed(site: Site) -> Site:
    """Straight on the mains: rated speed, and no loss in a drive."""
    direct = {"min_speed": 1.0, "max_speed": 1.0, "drive_efficiency": 1.0}
    pumps = {name: pump.model_copy(update=direct) for name, pump in site.settings.pumps.items()}
    return site.edited(pumps=pumps)


def _with_drives(site: Site, drives: Drives) -> Site:
    pumps = {}
    for name, pump in site.settings.pumps.items():
        keys = {"drive_efficiency": drives.efficiency}
        if pump.min_speed == pump.max_speed:
            keys["min_speed"] = min(drives.min_speed, pump.max_speed)
        # A pump of constant power has no curve to slow down, and so gets no drive.
        pumps[name] = pump.model_copy(update=keys) if site.network.pumps[name].head_curve else pump
    return site.edited(pumps=pumps)


def _typical_days(
    site: Site, tariffs: Tariffs, first: date, record: DemandRecord | None
) -> list[_Day]:
    kinds: dict[tuple[str, bool], list[date]] = defaultdict(list)
    for day in (first + timedelta(days=number) for number in range(YEAR_DAYS)):
        kinds[SEASONS[day.month % 12 // 3], day.weekday() >= _SATURDAY].append(day)
    return [
        _Day(season, len(days), _mean_request(site, tariffs, days, record))
        for (season, _), days in kinds.items()
    ]


def _mean_request(
    site: Site, tariffs: Tariffs, days: Sequence[date], record: DemandRecord | None
) -> PlanRequest:
    every = [day_edges(site, site.time_zero(day)) for day in days]
    priced = [tariffs.prices(edges) for edges in every]
    middle = len(days) // 2
    per_kwh = {
        pump: tuple(np.mean([each.per_kwh[pump] for each in priced], axis=0).round(9).tolist())
        for pump in site.network.pumps
    }
    # A day bears its share of a month's peak charge, wherever in the month it falls.
    charges = tuple(replace(charge, days_left=30.0) for charge in priced[middle].peak_charges)
    prices = replace(priced[middle], per_kwh=per_kwh, peak_charges=charges)
    demand = {}
    for zone in record.hourly_lps if record else ():
        assert record is not None
        flows_lps = np.ma.masked_invalid([record.between(zone, edges[0], 24) for edges in every])
        if not flows_lps.count(axis=0).all():
            raise InputError(
                f"the demand file has no whole day like {days[middle]:%A %d %B %Y} for {zone}; "
                "a payback study needs some of every season of its year"
            )
        hours_s = site.model_seconds(every[middle][0]) + HOUR_S * np.arange(24)
        # The file is a meter's, and the plan of a zone with no meter adds the leaks by itself.
        leak_lps = site.leaks.usual_lps(zone, hours_s) * (zone not in site.leaks_in_demand)
        mean_lps = tuple((flows_lps.mean(axis=0) - leak_lps).tolist())
        demand[zone] = Forecast(every[middle][0], mean_lps, mean_lps, mean_lps)
    return PlanRequest(site, every[middle], prices, {}, demand)


def _likeness(request: PlanRequest) -> object:
    """The same for two days that must get the same plan."""
    return (
        tuple(request.prices.per_kwh.items()),
        tuple((c.price_per_kw, c.pumps, c.counts) for c in request.prices.peak_charges),
        tuple(forecast.mean for forecast in request.demand.values()),
        request.site.model_seconds(request.edges[0]),
    )


def _season(site: Site, name: str, days: Sequence[tuple[int, tuple[Plan, Plan]]]) -> Season:
    totals = np.zeros((2, 2))
    shortfalls: list[str] = []
    for count, plans in days:
        for side, (label, plan) in enumerate(zip(("fixed speed", "drives"), plans, strict=True)):
            share = _share_drawn(site, plan)
            totals[:, side] += count * share * np.array((plan.cost, plan.energy_kwh))
            shortfalls += (f"{label}: {shortfall.message}" for shortfall in plan.shortfalls)
    fixed_cost, drives_cost, fixed_kwh, drives_kwh = totals.ravel().tolist()
    count, unmet = sum(count for count, _ in days), tuple(dict.fromkeys(shortfalls))
    return Season(name, count, fixed_cost, drives_cost, fixed_kwh, drives_kwh, unmet)


def _share_drawn(site: Site, plan: Plan) -> float:
    """Of the water that a plan supplies. Whole steps at fixed speed overfill the tanks a little."""
    tanks: Mapping[str, tuple[float, ...]] = {n: tank.level_m for n, tank in plan.tanks.items()}
    gained_m3 = sum(
        float(np.diff(site.network.tanks[name].volume_m3([levels_m[0], levels_m[-1]]))[0])
        for name, levels_m in tanks.items()
    )
    drawn_m3 = sum(float(np.mean(flows_lps)) for flows_lps in plan.demand_lps.values()) * 86.4
    return drawn_m3 / (drawn_m3 + gained_m3) if min(drawn_m3, drawn_m3 + gained_m3) > 0 else 1.0
