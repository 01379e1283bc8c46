"""What a decision is made from, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from pumpwright.estimation.snapshot import Snapshot
from pumpwright.estimation.state_estimator import PlantState
from pumpwright.model.config import PlantConfig
from pumpwright.model.level_limits import level_limits_at, override_limits
from pumpwright.planning.plan import Plan
from pumpwright.site.overrides import Override, Overrides
from pumpwright.site.schema.operation import Mode


class Command(NamedTuple):
    value: float  # a speed (0 is off), 1 or 0 for a switch, or a setting in m
    cause: str


Commands = Mapping[str, Command]


@dataclass(frozen=True)
class PlanStatus:
    """What the planner has to offer."""

    plan: Plan | None = None
    rechecked: bool = False  # it is an earlier plan, which still holds from today's levels
    imminent: bool = False  # a new plan is due in moments: nothing should move until then


@dataclass(frozen=True)
class ActivePlan:
    plan: Plan
    made_s: float  # when the planner made it, however often it has been re-checked since
    rechecked: bool = False


@dataclass(frozen=True)
class ActiveOverrides:
    mode: Mode
    entries: tuple[Override, ...]  # those in force
    held: Mapping[str, Override]  # by pump or valve
    limits_m: Mapping[str, tuple[float, float]]
    acknowledged: datetime | None = None


def by_precedence(file: Overrides) -> list[Override]:
    """In the order in which they apply: each wins over those before it."""
    return sorted(file.entries, key=lambda entry: bool(entry.out_of_service))


def overrides_at(config: PlantConfig, file: Overrides, time: datetime) -> ActiveOverrides:
    site = config.site
    active = tuple(entry for entry in by_precedence(file) if entry.in_force(time))
    mode = file.mode or site.settings.control.mode
    mode = next((entry.mode for entry in reversed(active) if entry.mode), mode)
    limits = list(override_limits(active, time))
    limits_m = {name: level_limits_at(site, name, time, limits) for name in site.tanks}
    held = {entry.id: entry for entry in active if entry.pump or entry.valve}
    # A time yet to come would silence alarms that nobody has seen.
    seen = file.acknowledged
    return ActiveOverrides(mode, active, held, limits_m, seen if seen and seen <= time else None)


@dataclass(frozen=True)
class ControlInputs:
    config: PlantConfig
    snapshot: Snapshot
    plant: PlantState
    overrides: ActiveOverrides
