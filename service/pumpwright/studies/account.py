"""What a run of a simulated plant cost, from its own meter."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from pumpwright.site.site import DAY_S, Site
from pumpwright.studies.bench import simulated_plant
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_simulator.baseline import stored_m3
from pumpwright_simulator.demand import Demand
from pumpwright_simulator.limits import Violation
from pumpwright_simulator.meter import INTERVAL_S, Interval
from pumpwright_simulator.plant import SimulatedPlant

_BILLING_DAYS = 30


@dataclass(frozen=True)
class Account:
    intervals: Sequence[Interval]
    peak_cost: float  # this run's share of the peak charges of its billing periods
    peak_kw: float
    starts: Mapping[str, int]
    violations: Sequence[Violation]
    stored_m3: float  # at the end, less at the start

    @property
    def cost(self) -> float:
        return self.energy_cost + self.peak_cost + sum(i.other_cost for i in self.intervals)

    @property
    def energy_cost(self) -> float:
        return sum(interval.energy_cost for interval in self.intervals)

    @property
    def energy_kwh(self) -> float:
        return float(sum(interval.energy_kwh.sum() for interval in self.intervals))

    @property
    def leak_m3(self) -> float:
        return sum(interval.leak_m3 for interval in self.intervals)

    @property
    def lowest_pressure_m(self) -> float | None:
        lowest_m = min((i.lowest_pressure_m for i in self.intervals), default=np.inf)
        return lowest_m if np.isfinite(lowest_m) else None

    @property
    def water_value_per_m3(self) -> float:
        """What this run paid for energy, over all the water that it supplied."""
        supplied_m3 = sum(i.demand_m3 for i in self.intervals) + self.leak_m3 + self.stored_m3
        return max(self.energy_cost, 0.0) / supplied_m3 if supplied_m3 > 0 else 0.0

    def net_cost(self, water_value_per_m3: float) -> float:
        """The cost, less what the water gained in storage is worth."""
        return self.cost - self.stored_m3 * water_value_per_m3


def account_of(plant: SimulatedPlant, tariffs: Tariffs) -> Account:
    blueprint, intervals = plant.blueprint, tuple(plant.meter.intervals)
    initial_m = {name: tank.initial_level_m for name, tank in blueprint.network.tanks.items()}
    before_m3 = stored_m3(blueprint, initial_m | dict(plant.conditions.levels_m))
    return Account(
        intervals=intervals,
        peak_cost=_peak_cost(intervals, list(blueprint.network.pumps), tariffs),
        peak_kw=float(plant.meter.peak_kw),
        starts=dict(plant.meter.starts),
        violations=deepcopy(tuple(plant.watch.violations)),
        stored_m3=stored_m3(blueprint, plant.levels_m) - before_m3,
    )


def _peak_cost(intervals: Sequence[Interval], pumps: list[str], tariffs: Tariffs) -> float:
    """A run bears each charge in proportion to the days of its billing period that it covers."""
    if not intervals:
        return 0.0
    edges_s = [*(interval.start_s for interval in intervals), intervals[-1].start_s + INTERVAL_S]
    edges = [datetime.fromtimestamp(edge_s, UTC) for edge_s in edges_s]
    power_kw = np.array([interval.energy_kwh for interval in intervals]) * 3600 / INTERVAL_S
    total = 0.0
    for charge in tariffs.prices(edges).peak_charges:
        counted = np.flatnonzero(charge.counts)
        if len(counted):
            peak_kw = (power_kw[counted] @ [pump in charge.pumps for pump in pumps]).max()
            days = np.ceil((counted[-1] - counted[0] + 1) * INTERVAL_S / DAY_S)
            total += charge.price_per_kw * float(peak_kw * min(days / _BILLING_DAYS, 1.0))
    return total


def own_controls_account(
    site: Site, tariffs: Tariffs, start: datetime, seconds: int, demand: Demand | None = None
) -> tuple[Account, float]:
    """The plant left to itself, and what a m3 in storage is worth: what it pays to supply one.

    That value is taken over a day at least, since in a few hours it may pump nothing.
    """
    with closing(simulated_plant(site, tariffs, start, demand)) as plant:
        scan_s = max(round(site.settings.control.scan_seconds), 60)
        for _ in range(seconds // scan_s):
            plant.advance(scan_s)
        account = account_of(plant, tariffs)
        if seconds >= DAY_S:
            return account, account.water_value_per_m3
        plant.advance(DAY_S - seconds)
        return account, account_of(plant, tariffs).water_value_per_m3
