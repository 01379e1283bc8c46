"""What the site file and the overrides ask for at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from pumpwright.control.layout import Layout
from pumpwright.site.operation import Mode
from pumpwright.site.overrides import Override, Overrides
from pumpwright.site.values import within


@dataclass(frozen=True)
class Orders:
    mode: Mode
    overrides: tuple[Override, ...]  # those in force
    held: Mapping[str, Override]  # by pump or valve
    limits_m: Mapping[str, tuple[float, float]]
    acknowledged: datetime | None = None


def by_precedence(overrides: Overrides) -> list[Override]:
    """In the order in which they apply: each wins over those before it."""
    return sorted(overrides.entries, key=lambda entry: bool(entry.out_of_service))


def orders_at(layout: Layout, overrides: Overrides, time: datetime) -> Orders:
    site = layout.site
    active = tuple(entry for entry in by_precedence(overrides) if entry.in_force(time))
    mode = overrides.mode or site.settings.control.mode
    limits_m = {name: _site_limits_m(layout, name, time) for name in layout.vessels}
    for entry in active:
        mode = entry.mode or mode
        if entry.tank:
            low_m, high_m = limits_m[entry.tank]
            limits_m[entry.tank] = (
                low_m if entry.min_level_m is None else entry.min_level_m,
                high_m if entry.max_level_m is None else entry.max_level_m,
            )
    held = {entry.id: entry for entry in active if entry.pump or entry.valve}
    # A time yet to come would silence alarms that nobody has seen.
    seen = overrides.acknowledged
    return Orders(mode, active, held, limits_m, seen if seen and seen <= time else None)


def _site_limits_m(layout: Layout, tank: str, time: datetime) -> tuple[float, float]:
    low_m, high_m = layout.vessels[tank].limits_m
    for reserve in layout.site.tanks[tank].reserves:
        if within(time.astimezone(layout.site.timezone).time(), reserve.start, reserve.end):
            low_m = max(low_m, reserve.min_level_m)
    return low_m, high_m
