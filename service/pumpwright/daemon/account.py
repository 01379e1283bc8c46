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

from pumpwright.control.ledger import Ledger
from pumpwright.control.situation import Situation
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.memory import Shelf
from pumpwright.daemon.ports import Job
from pumpwright.site.site import Site
from pumpwright.tariffs.prices import Prices
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.store.schema import Series

_STEP_S = 900
_LONGEST_S = 86400
_MOST_ERROR = 2.0  # a ratio beyond this comes of too few hours, not of the model


@dataclass(frozen=True)
class Shadow:
    """The baseline after a span of time, and what it used in it."""

    levels_m: Mapping[str, float]
    links: Mapping[str, float] | None = None
    cost: float = 0.0
    supplied_m3: float = 0.0
    stored_m3: float = 0.0


@dataclass(frozen=True)
class Totals:
    cost: float = 0.0
    stored_m3: float = 0.0
    modelled_cost: float = 0.0
    modelled_stored_m3: float = 0.0
    shadow_cost: float = 0.0
    shadow_stored_m3: float = 0.0
    supplied_m3: float = 0.0

    def plus(self, other: "Totals", sign: int = 1) -> "Totals":
        return Totals(*(a + sign * b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def baseline_cost(self) -> float:
        return self.shadow_cost * self._real_per_modelled

    @property
    def saving(self) -> float:
        water = (self.stored_m3 - self.shadow_stored_m3) * self._per_m3 * self._real_per_modelled
        return self.baseline_cost - self.cost + water

    @property
    def _per_m3(self) -> float:
        return self.shadow_cost / self.supplied_m3 if self.supplied_m3 > 0 else 0.0

    @property
    def _real_per_modelled(self) -> float:
        """For the same water."""
        modelled = self.modelled_cost - (self.modelled_stored_m3 - self.stored_m3) * self._per_m3
        ratio = self.cost / modelled if modelled > 0 else 1.0
        return ratio if 1 / _MOST_ERROR < ratio < _MOST_ERROR else 1.0


@dataclass(frozen=True)
class Book:
    totals: Totals = field(default_factory=Totals)
    shadow: Shadow | None = None
    day: date | None = None
    before_today: Totals = field(default_factory=Totals)


@dataclass(frozen=True)
class _Mark:
    time: datetime
    steady_s: float
    ledger: Ledger
    levels_m: Mapping[str, float]


_SAVED = Shelf("account", Book)


def baseline_job(
    site: Site,
    edges: Sequence[datetime],
    shadow: Shadow,
    demand_lps: Mapping[str, Sequence[float | None]],
    prices: Prices,
) -> Shadow:
    from pumpwright.site.blueprint import blueprint_of
    from pumpwright_simulator.baseline import own_controls

    blueprint = blueprint_of(site)
    run = own_controls(blueprint, edges, shadow.levels_m, demand_lps, shadow.links)
    cost = sum(run.leak_m3) * blueprint.leak_price_per_m3 + sum(
        kwh * price
        for pump, energy_kwh in run.energy_kwh.items()
        for kwh, price in zip(energy_kwh, prices.per_kwh[pump], strict=True)
    )
    stored_m3 = _stored_m3(site, shadow.levels_m, run.levels_m)
    return Shadow(dict(run.levels_m), dict(run.links), cost, run.supplied_m3, stored_m3)


def _stored_m3(site: Site, before_m: Mapping[str, float], after_m: Mapping[str, float]) -> float:
    tanks = site.network.tanks.items()
    return sum(float(t.volume_m3(after_m[name]) - t.volume_m3(before_m[name])) for name, t in tanks)


class Account:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.book = _SAVED.get(journal) or Book()
        self._opened: _Mark | None = None
        self._closing: tuple[date, Totals] | None = None  # our side of the span under way

    def watch(self, situation: Situation, ledger: Ledger, in_control: bool) -> None:
        """A span is compared only if control, the scans and the levels were whole throughout."""
        picture = situation.picture
        trusted = sum(track.fault is None for track in picture.tracks.values())
        if not (in_control and picture.interval_s):
            self._opened = None
        if self._opened is None and in_control and trusted == len(situation.layout.vessels):
            self._opened = _mark(situation, ledger)

    def job(self, situation: Situation, ledger: Ledger, tariffs: Tariffs) -> Job | None:
        """Closes the open span, and gives the job that runs the baseline through it."""
        site, opened, now = situation.layout.site, self._opened, _mark(situation, ledger)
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
        step, means = timedelta(seconds=_STEP_S), self._journal.store.means
        demand_lps = {
            z: means(Series("zone", z, "demand_lps"), start, edges[-1], step) for z in site.zones
        }
        shadow = self.book.shadow
        if shadow is None or shadow.levels_m.keys() != site.tanks.keys():
            shadow = Shadow(opened.levels_m)
        day = opened.time.astimezone(site.timezone).date()
        ours = Totals(
            ledger.cost - opened.ledger.cost,
            _stored_m3(site, opened.levels_m, now.levels_m),
            ledger.modelled_cost - opened.ledger.modelled_cost,
            ledger.modelled_stored_m3 - opened.ledger.modelled_stored_m3,
        )
        self._closing = day, ours
        return Job(
            "baseline", baseline_job, (site, edges, shadow, demand_lps, tariffs.prices(edges))
        )

    def enter(self, shadow: Shadow | None, currency: str) -> None:
        """Takes the job's answer. With none, the baseline starts again from the real levels."""
        book = replace(self.book, shadow=shadow)
        if shadow and self._closing:
            day, ours = self._closing
            if day != book.day:
                self._report_day(currency)
                book = replace(book, day=day, before_today=book.totals)
            theirs = Totals(
                shadow_cost=shadow.cost,
                shadow_stored_m3=shadow.stored_m3,
                supplied_m3=shadow.supplied_m3,
            )
            book = replace(book, totals=book.totals.plus(ours).plus(theirs))
        self.book = book
        _SAVED.put(self._journal, book)

    def _report_day(self, currency: str) -> None:
        if self.book.day:
            day = self.book.totals.plus(self.book.before_today, -1)
            figures = day.cost, day.baseline_cost, day.saving
            cost, baseline, saving = (f"{figure:.2f} {currency}".strip() for figure in figures)
            message = (
                f"On {self.book.day}, control cost {cost}, against an estimated {baseline} for the"
                f" plant's own controls: an estimated saving of {saving}, with stored water valued."
            )
            self._journal.event("savings", "savings", message)


def _mark(situation: Situation, ledger: Ledger) -> _Mark:
    snapshot = situation.snapshot
    return _Mark(snapshot.time, snapshot.steady_s, ledger, situation.picture.levels_m)
