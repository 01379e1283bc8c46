"""A plan, as replayed in the unmodified model."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

Series = tuple[float, ...]


@dataclass(frozen=True)
class Shortfall:
    """A limit that the plan does not meet, at its worst."""

    limit: str  # such as `min_level`, `max_level`, `end_level`, `pressure`, `min_flow`
    id: str
    time: datetime
    amount: float
    unit: str
    message: str


@dataclass(frozen=True)
class PumpPlan:
    speed: Series
    price: Series  # per kWh
    power_kw: Series  # the step's mean, at the meter
    flow_lps: Series


@dataclass(frozen=True)
class TankPlan:
    """A value per edge: one more than there are steps."""

    level_m: Series
    min_level_m: Series
    max_level_m: Series


@dataclass(frozen=True)
class Plan:
    """Series hold a value per step. Pydantic's TypeAdapter turns a plan to JSON and back."""

    edges: tuple[datetime, ...]
    pumps: Mapping[str, PumpPlan]  # the scheduled ones
    valves: Mapping[str, Series]  # 1 or 0 for a switch; a setting in m for a prv
    tanks: Mapping[str, TankPlan]
    demand_lps: Mapping[str, Series]  # by zone
    step_cost: Series  # energy of all pumps, and any priced water
    cost: float  # the sum of those, with any price of starts and any rise in peak charges
    energy_kwh: float
    shortfalls: tuple[Shortfall, ...] = ()
    price_estimated: tuple[bool, ...] = ()
    pressures_m: Mapping[str, Series] = field(default_factory=dict)  # the step's least, at [nodes]
    source_m3: Mapping[str, Series] = field(default_factory=dict)  # drawn from each of [sources]
    leak_lps: Series = ()  # empty unless the site prices leaks
    reasons: tuple[str, ...] = ()  # why this plan, in an operator's words
    costly_limits: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    relaxed_cost: float | None = None  # the LP relaxation's estimate of the best possible
    method: str = "milp"
    solve_seconds: float = 0.0
    simulations: float = 0.0  # the search's hydraulic work, in simulated days

    @property
    def start(self) -> datetime:
        return self.edges[0]

    @property
    def end(self) -> datetime:
        return self.edges[-1]

    @property
    def feasible(self) -> bool:
        return not self.shortfalls

    def step_at(self, moment: datetime) -> int | None:
        """The step that holds an instant, or None outside the plan."""
        return bisect_right(self.edges, moment) - 1 if self.start <= moment < self.end else None

    def level_at(self, tank: str, moment: datetime) -> float | None:
        if (step := self.step_at(moment)) is None:
            return None
        before, after = self.tanks[tank].level_m[step : step + 2]
        share = (moment - self.edges[step]) / (self.edges[step + 1] - self.edges[step])
        return before + share * (after - before)
