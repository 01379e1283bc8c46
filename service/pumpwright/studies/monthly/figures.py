"""A month's figures, from the store's five-minute means."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from pumpwright.calibration.versions import Version
from pumpwright.site.site import Site
from pumpwright.site.validation.tariffs import example_tariffs
from pumpwright_adapters.errors import InputError, natural_order
from pumpwright_adapters.store.schema import SITE, Series
from pumpwright_adapters.store.store import Store
from pumpwright_adapters.units import HOUR, Floats

_SLOT = timedelta(minutes=5)
_SLOT_H = _SLOT / HOUR
_TOLERANCE_M = {"tank": 0.02, "node": 0.2}  # a sensor's noise


@dataclass(frozen=True)
class PumpMonth:
    name: str
    energy_kwh: float
    energy_cost: float
    run_hours: float
    starts: int
    flow_lost_share: float | None  # by the month's last calibration
    extra_energy_share: float | None


@dataclass(frozen=True)
class BrokenLimit:
    id: str
    limit: str
    hours: float
    hours_in_control: float
    worst_m: float


@dataclass(frozen=True)
class ForecastError:
    zone: str
    mean_demand_lps: float
    mean_error_lps: float  # absolute, of hourly means


@dataclass(frozen=True)
class Month:
    """Costs are in the site's currency. None means that nothing was recorded."""

    days: tuple[date, ...]
    hours: float
    hours_recorded: float
    hours_in_control: float
    cost: float
    peak_cost: float | None
    energy_kwh: float
    baseline_cost: float | None
    saving: float | None
    advised_saving: float | None
    cost_by_day: tuple[float, ...]
    saving_by_day: tuple[float, ...]
    pumps: tuple[PumpMonth, ...]
    broken_limits: tuple[BrokenLimit, ...]
    forecast_errors: tuple[ForecastError, ...]


class _Records:
    def __init__(self, site: Site, store: Store, first: date) -> None:
        following = (first + timedelta(days=31)).replace(day=1)
        self.days = tuple(first + timedelta(days=n) for n in range((following - first).days))
        midnights = [datetime.combine(d, time(), site.timezone) for d in (*self.days, following)]
        self._store, self._start = store, midnights[0].astimezone(UTC)
        self.end = midnights[-1].astimezone(UTC)
        self._firsts = [(each.astimezone(UTC) - self._start) // _SLOT for each in midnights[:-1]]

    def means(self, measurement: str, id: str, field: str, before: int = 0) -> Floats:
        series, start = Series(measurement, id, field), self._start - before * _SLOT
        return np.array(self._store.means(series, start, self.end, _SLOT), dtype=float)

    def by_day(self, values: Floats) -> list[Floats]:
        return np.split(values, self._firsts[1:])

    def rises(self, field: str) -> Floats:
        """By slot: what a running total gained. The totals begin again if the state is lost."""
        total, energy = (
            self.means("service", SITE, name, before=1) for name in (field, "energy_kwh")
        )
        known, rises = np.flatnonzero(np.isfinite(total)), np.full(len(total), np.nan)
        restarted = np.diff(energy[known]) < 0
        rises[known[1:]] = np.where(restarted, 0.0, np.diff(total[known]))
        # A total that first appears while the daemon runs has grown from nothing.
        if len(known) and known[0] and np.isfinite(energy[known[0] - 1]):
            rises[known[0]] = total[known[0]] - (field == "baseline_cost") * np.nansum(
                self.means("service", SITE, "cost", before=1)[known[0] - 1]
            )
        return rises[1:]


def month_of(site: Site, store: Store, first: date, versions: Sequence[Version]) -> Month:
    """Raises InputError if the daemon recorded nothing in that month."""
    records = _Records(site, store, first)
    in_control = records.means("service", SITE, "in_control")
    if np.isnan(in_control).all():
        raise InputError(f"--month {first:%Y-%m}: the daemon recorded nothing in that month")
    cost, saving, advised = map(records.rises, ("cost", "saving", "advised_saving"))
    baseline_cost = _baseline(records, cost)
    if example_tariffs(site):  # an earlier release recorded savings with them
        saving = advised = np.full_like(cost, np.nan)
        baseline_cost = None
    adopted = [each for each in versions if each.adopted < records.end]
    return Month(
        days=records.days,
        hours=len(in_control) * _SLOT_H,
        hours_recorded=float(np.isfinite(in_control).sum() * _SLOT_H),
        hours_in_control=float(np.nansum(in_control) * _SLOT_H),
        cost=float(np.nansum(cost)),
        peak_cost=_total(records.rises("peak_cost")),
        energy_kwh=float(np.nansum(records.rises("energy_kwh"))),
        baseline_cost=baseline_cost,
        saving=_total(saving),
        advised_saving=_total(advised),
        cost_by_day=tuple(float(np.nansum(day)) for day in records.by_day(cost)),
        saving_by_day=tuple(float(np.nansum(day)) for day in records.by_day(saving)),
        pumps=tuple(
            _pump(records, name, adopted[-1] if adopted else None)
            for name in sorted(site.settings.pumps, key=natural_order)
        ),
        broken_limits=tuple(_broken_limits(site, records, in_control)),
        forecast_errors=tuple(_forecast_errors(site, records)),
    )


def _total(rises: Floats) -> float | None:
    return None if np.isnan(rises).all() else float(np.nansum(rises))


def _baseline(records: _Records, cost: Floats) -> float | None:
    """Until there is an estimate, the baseline is what really happened."""
    rises = records.rises("baseline_cost")
    return None if np.isnan(rises).all() else _total(np.where(np.isnan(rises), cost, rises))


def _pump(records: _Records, name: str, version: Version | None) -> PumpMonth:
    power_kw, price, starts = (
        records.means("pump", name, field) for field in ("power_kw", "price_per_kwh", "starts_24h")
    )
    days = [day[np.isfinite(day)] for day in records.by_day(starts)]
    wear = next((each for each in version.wear if each.pump == name), None) if version else None
    return PumpMonth(
        name=name,
        energy_kwh=float(np.nansum(power_kw) * _SLOT_H),
        energy_cost=float(np.nansum(power_kw * price) * _SLOT_H),
        run_hours=float((power_kw > np.nanmax([*power_kw, 1.0]) / 10).sum() * _SLOT_H),
        starts=sum(round(day[-1]) for day in days if len(day)),
        flow_lost_share=wear.flow_lost_share if wear else None,
        extra_energy_share=wear.extra_energy_share if wear else None,
    )


def _broken_limits(site: Site, records: _Records, in_control: Floats) -> Iterator[BrokenLimit]:
    tanks = [(n, k) for n in sorted(site.tanks, key=natural_order) for k in ("min", "max")]
    limits = [("tank", name, "level_m", side) for name, side in tanks]
    limits += [("node", name, "pressure_m", "min") for name in site.settings.nodes]
    for kind, name, field, side in limits:
        value_m, limit_m = (records.means(kind, name, f) for f in (field, f"{side}_{field}"))
        beyond_m = limit_m - value_m if side == "min" else value_m - limit_m
        if (is_out := beyond_m > _TOLERANCE_M[kind]).any():
            words = f"{'lowest' if side == 'min' else 'highest'} {field.removesuffix('_m')}"
            hours, ours = is_out.sum() * _SLOT_H, np.nansum(in_control[is_out]) * _SLOT_H
            yield BrokenLimit(name, words, float(hours), float(ours), float(beyond_m[is_out].max()))


def _forecast_errors(site: Site, records: _Records) -> Iterator[ForecastError]:
    for zone in site.zones:
        demand_lps, forecast_lps = (
            records.means("zone", zone, f) for f in ("demand_lps", "forecast_lps")
        )
        known = np.flatnonzero(np.isfinite(demand_lps + forecast_lps))
        if len(known):
            counts = np.bincount(hour := known // round(1 / _SLOT_H))
            errors_lps = np.bincount(hour, (forecast_lps - demand_lps)[known])[counts > 0]
            error_lps = np.abs(errors_lps / counts[counts > 0]).mean()
            yield ForecastError(zone, float(demand_lps[known].mean()), float(error_lps))
