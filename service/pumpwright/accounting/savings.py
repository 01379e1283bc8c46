"""The running account of savings. Its baseline is an estimate.

A copy of the model runs on the plant's own controls beside the real plant, under the demand that
was recorded. Only time under Pumpwright's control is compared. The difference in stored water is
valued at the baseline's mean cost of a cubic metre.

A model is never exact, and its error must not pass for a saving or a loss. So what really ran is
costed in the model too, and the baseline is scaled by how far the model was out for that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import Any

from pumpwright.accounting.bill import Bill, add_to_bill
from pumpwright.accounting.energy import EnergyTotals
from pumpwright.control.inputs import ControlInputs
from pumpwright.site.site import Site
from pumpwright.tariffs.prices import Prices
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.store.schema import Series
from pumpwright_adapters.store.store import Store
from pumpwright_adapters.units import DAY_S

_STEP_S = 900
_LONGEST_S = DAY_S
_MAX_ERROR = 2.0  # a ratio beyond this comes of too few hours, not of the model


def water_value_per_m3(cost: float, supplied_m3: float) -> float:
    """What stored water is worth: the mean cost at which the plant's own controls supply it."""
    return max(cost, 0.0) / supplied_m3 if supplied_m3 > 0 else 0.0


@dataclass(frozen=True)
class BaselineState:
    """The baseline after a span of time, and what it used in it."""

    levels_m: Mapping[str, float]
    links: Mapping[str, float] | None = None
    cost: float = 0.0
    supplied_m3: float = 0.0
    stored_m3: float = 0.0
    charges: float = 0.0  # as `EnergyTotals.charges`
    bill: Bill = field(default_factory=Bill)


@dataclass(frozen=True)
class ComparedCosts:
    cost: float = 0.0
    stored_m3: float = 0.0
    modelled_cost: float = 0.0
    modelled_stored_m3: float = 0.0
    own_cost: float = 0.0
    own_stored_m3: float = 0.0
    supplied_m3: float = 0.0
    charges: float = 0.0  # as `EnergyTotals.charges`
    own_charges: float = 0.0

    def plus(self, other: "ComparedCosts", sign: int = 1) -> "ComparedCosts":
        return ComparedCosts(
            *(a + sign * b for a, b in zip(astuple(self), astuple(other), strict=True))
        )

    @property
    def baseline_cost(self) -> float:
        return (self.own_cost + self.own_charges) * self._real_per_modelled

    @property
    def total_cost(self) -> float:
        return self.cost + self.charges

    @property
    def saving(self) -> float:
        water = (self.stored_m3 - self.own_stored_m3) * self._per_m3 * self._real_per_modelled
        return self.baseline_cost - self.total_cost + water

    @property
    def _per_m3(self) -> float:
        return water_value_per_m3(self.own_cost, self.supplied_m3)

    @property
    def _real_per_modelled(self) -> float:
        """For the same water."""
        modelled = self.modelled_cost - (self.modelled_stored_m3 - self.stored_m3) * self._per_m3
        ratio = self.cost / modelled if modelled > 0 else 1.0
        return ratio if 1 / _MAX_ERROR < ratio < _MAX_ERROR else 1.0


@dataclass(frozen=True)
class SavingsTotals:
    overall: ComparedCosts = field(default_factory=ComparedCosts)
    baseline: BaselineState | None = None
    day: date | None = None
    before_today: ComparedCosts = field(default_factory=ComparedCosts)


@dataclass(frozen=True)
class _Checkpoint:
    time: datetime
    steady_s: float
    energy: EnergyTotals
    levels_m: Mapping[str, float]


def simulate_baseline(
    site: Site,
    edges: Sequence[datetime],
    baseline: BaselineState,
    demand_lps: Mapping[str, Sequence[float | None]],
    prices: Prices,
) -> BaselineState:
    """Runs the model on its own controls from `baseline`, over these steps."""
    from pumpwright.model.plant_spec import plant_spec_of
    from pumpwright_simulator.baseline import own_controls

    plant_spec = plant_spec_of(site)
    run = own_controls(plant_spec, edges, baseline.levels_m, demand_lps, baseline.links)
    cost = sum(run.leak_m3) * plant_spec.leak_price_per_m3 + sum(
        kwh * price
        for pump, energy_kwh in run.energy_kwh.items()
        for kwh, price in zip(energy_kwh, prices.per_kwh[pump], strict=True)
    )
    stored_m3 = site.network.stored_m3(run.levels_m) - site.network.stored_m3(baseline.levels_m)
    bill = replace(baseline.bill, peak_cost=0.0, tier_cost=0.0)
    for step, (start, end) in enumerate(pairwise(edges)):
        kwh = {pump: energy_kwh[step] for pump, energy_kwh in run.energy_kwh.items()}
        bill = add_to_bill(bill, kwh, end.timestamp(), (end - start).total_seconds(), prices, step)
    charges = bill.peak_cost + bill.tier_cost + run.other_cost
    return BaselineState(
        dict(run.levels_m), dict(run.links), cost, run.supplied_m3, stored_m3, charges, bill
    )


class SavingsEstimator:
    def __init__(self, totals: SavingsTotals) -> None:
        self.totals = totals
        self._opened: _Checkpoint | None = None
        self._closing: tuple[date, ComparedCosts] | None = None  # our side of the span under way

    def observe(self, inputs: ControlInputs, energy: EnergyTotals, in_control: bool) -> None:
        """A span is compared only if control, the scans and the levels were whole throughout."""
        plant = inputs.plant
        trusted = sum(estimate.fault is None for estimate in plant.levels.values())
        in_control = in_control and not (inputs.left_to_plc or inputs.overrides.tanks_out)
        if not (in_control and plant.interval_s):
            self._opened = None
        if self._opened is None and in_control and trusted == len(inputs.config.tanks):
            self._opened = _checkpoint(inputs, energy)

    def close_span(
        self, inputs: ControlInputs, energy: EnergyTotals, store: Store, tariffs: Tariffs
    ) -> tuple[Any, ...] | None:
        """Closes the open span, and returns the arguments of `simulate_baseline` for it."""
        site, opened, now = inputs.config.site, self._opened, _checkpoint(inputs, energy)
        if opened is None or now.steady_s - opened.steady_s < _STEP_S / 3:
            return None
        self._opened, seconds = now, (now.time - opened.time).total_seconds()
        if abs(seconds - (now.steady_s - opened.steady_s)) > 60 or seconds > _LONGEST_S:
            return None
        if not opened.levels_m.keys() == now.levels_m.keys() == site.tanks.keys():
            return None
        first_s, last_s = int(opened.time.timestamp()), int(now.time.timestamp())
        grid_s = range(first_s // _STEP_S * _STEP_S, last_s, _STEP_S)
        start, *edges = (
            datetime.fromtimestamp(s, UTC) for s in (grid_s[0], first_s, *grid_s[1:], last_s)
        )
        step, means = timedelta(seconds=_STEP_S), store.means
        demand_lps = {
            z: means(Series("zone", z, "demand_lps"), start, edges[-1], step) for z in site.zones
        }
        baseline = self.totals.baseline
        if baseline is None or baseline.levels_m.keys() != site.tanks.keys():
            baseline = BaselineState(opened.levels_m)
        day = opened.time.astimezone(site.timezone).date()
        ours = ComparedCosts(
            energy.cost - opened.energy.cost,
            site.network.stored_m3(now.levels_m) - site.network.stored_m3(opened.levels_m),
            energy.modelled_cost - opened.energy.modelled_cost,
            energy.modelled_stored_m3 - opened.energy.modelled_stored_m3,
            charges=energy.charges - opened.energy.charges,
        )
        self._closing = day, ours
        return site, edges, baseline, demand_lps, tariffs.prices(edges)

    def add(self, baseline: BaselineState | None, site: Site) -> str | None:
        """Takes the result for the closed span. Returns the report of a day that has ended.

        With no result, the baseline starts again from the real levels.
        """
        totals, report = replace(self.totals, baseline=baseline), None
        if baseline and self._closing:
            day, ours = self._closing
            if day != totals.day:
                report = _day_report(totals, site) if totals.day else None
                totals = replace(totals, day=day, before_today=totals.overall)
            both = replace(
                ours,
                own_cost=baseline.cost,
                own_charges=baseline.charges,
                own_stored_m3=baseline.stored_m3,
                supplied_m3=baseline.supplied_m3,
            )
            totals = replace(totals, overall=totals.overall.plus(both))
        self.totals = totals
        return report


def _day_report(totals: SavingsTotals, site: Site) -> str:
    day = totals.overall.plus(totals.before_today, -1)
    return (
        f"On {totals.day}, control cost {site.money(day.total_cost)}, against an estimated"
        f" {site.money(day.baseline_cost)} for the plant's own controls: an estimated saving of"
        f" {site.money(day.saving)}, with stored water valued."
    )


def _checkpoint(inputs: ControlInputs, energy: EnergyTotals) -> _Checkpoint:
    snapshot = inputs.snapshot
    return _Checkpoint(snapshot.time, snapshot.steady_s, energy, inputs.plant.levels_m)
