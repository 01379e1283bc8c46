"""What a decision is made from, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pumpwright.control.layout import Layout
from pumpwright.control.orders import Orders
from pumpwright.control.picture import Picture
from pumpwright.control.snapshot import Snapshot
from pumpwright.planning.plan import Plan


class Command(NamedTuple):
    value: float  # a speed (0 is off), 1 or 0 for a switch, or a setting in m
    cause: str


Commands = Mapping[str, Command]


@dataclass(frozen=True)
class Situation:
    layout: Layout
    snapshot: Snapshot
    picture: Picture
    orders: Orders


@dataclass(frozen=True)
class Guidance:
    """What the planner has to offer."""

    plan: Plan | None = None
    rechecked: bool = False  # it is an earlier plan, which still holds from today's levels
    imminent: bool = False  # a new plan is due in moments: nothing should move until then
