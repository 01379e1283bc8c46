"""One rule: what a site does not state is what its own controls keep."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from pumpwright.site.service.own_week import OwnControls, OwnWeek, TankWeek
from pumpwright_adapters.epanet.network import Tank
from pumpwright_adapters.units import Floats

AMPLE_PRESSURE_M = 25.0  # no consumer is served worse for losing pressure above this
PRESSURE_ALLOWANCE_M = 0.5  # a plan's steps cannot match the own controls' to the centimetre
FEW_STARTS = 4  # a day: no pump is worn by so many
_BRIEFLY_FULL_S = 900.0  # a day: so long may be only a control that is set at the roof
_SLIGHT_SPILL_M3 = 1.0  # a day, for the same reason
_ASSUMED_HOURS, _ASSUMED_SHARE = 4.0, 0.5  # of demand; of the tank's volume
_BAND_SHARE = 0.2  # of the room between the limits: a pump needs a band to cycle in
_SWING_SHARE = 0.6  # of the band: the most for one step up and one step down together
_USUAL_STEPS, _SHORTEST_STEPS = (60, 30, 20, 15), (15, 10, 5)


class ValueSource(Enum):
    STATED = "stated in the site file"
    OWN_CONTROLS = "kept by its own controls"
    ASSUMED = "assumed"


@dataclass(frozen=True)
class TankReserve:
    """The water that a tank keeps for a failure or a fire: some hours of its forecast demand.

    Unless the hours are stated, its level stays between `lowest_m` and `highest_m`, and leaves
    `band_m` free under the tank's upper limit.
    """

    source: ValueSource
    hours: float
    lowest_m: float = -math.inf
    highest_m: float = math.inf
    band_m: float = math.inf

    @property
    def is_kept(self) -> bool:
        return self.hours > 0 or self.lowest_m > -math.inf

    def level_m(self, for_hours_m: ArrayLike, low_m: ArrayLike, high_m: ArrayLike) -> Floats:
        """From the level that lasts for its hours, and the tank's limits. -inf if there is none."""
        level_m = np.clip(
            np.where(self.is_kept, for_hours_m, -np.inf), self.lowest_m, self.highest_m
        )
        if self.source is ValueSource.STATED:
            return np.asarray(level_m)
        band_m = np.clip(_BAND_SHARE * np.subtract(high_m, low_m), 0, self.band_m)
        return np.asarray(np.minimum(level_m, np.subtract(high_m, band_m)))


def default_reserve(tank: Tank, kept: TankWeek | None) -> TankReserve:
    if kept is None:
        half_m3 = tank.volume_m3(tank.floor_m) + _ASSUMED_SHARE * tank.area_m2 * tank.height_m
        half_m = float(tank.level_m(half_m3))
        return TankReserve(ValueSource.ASSUMED, _ASSUMED_HOURS, highest_m=half_m)
    peak_m = kept.peak_reserve_m
    band_m = max(kept.highest_m - peak_m, 0.0)
    return TankReserve(ValueSource.OWN_CONTROLS, kept.supply_hours, kept.lowest_m, peak_m, band_m)


def default_pressure_m(kept_m: ArrayLike) -> Floats:
    """From a node's lowest pressure under the own controls. No suction is ever planned."""
    return np.asarray(np.clip(np.subtract(kept_m, PRESSURE_ALLOWANCE_M), 0, AMPLE_PRESSURE_M))


def default_starts(week: OwnWeek, pump: str) -> int:
    return max(week.starts[pump] if week.has_controls else 0, FEW_STARTS)


def stands_full(own: OwnControls, tank: str) -> bool:
    """Whether it must have a valve that shuts its inlet or, if it can overflow, really spills.

    A speed pattern is one day's schedule, so a tank that fills under it shows nothing.
    """
    network = own.model.network
    if network.tanks[tank].can_overflow:
        return own.week.has_controls and own.week.spilled_m3[tank] > _SLIGHT_SPILL_M3
    if not (network.level_controls or network.controlled_links & network.pumps.keys()):
        return False
    return own.week.has_controls and own.week.tanks[tank].full_s > _BRIEFLY_FULL_S


def longest_step_minutes(band_m: float, swing_m_per_h: float) -> int:
    """The longest step in which a tank has room to rise and to fall within its band.

    Steps under 15 minutes make a slow search, so they are only for a band that has no room else.
    Where they would not do either, as for a reserve above the upper limit, nothing is gained.
    """
    crossing_minutes = 60 * band_m / swing_m_per_h if swing_m_per_h else math.inf
    fitting = [m for m in _USUAL_STEPS if m <= _SWING_SHARE * crossing_minutes]
    fitting += [m for m in _SHORTEST_STEPS if m <= crossing_minutes]
    return max(fitting, default=_USUAL_STEPS[-1] if band_m > 0 else _USUAL_STEPS[0])
