"""Where each tank's level may be at each edge of a plan."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from pumpwright.planning.demand import band_lps
from pumpwright.planning.links import Flags, touched
from pumpwright.planning.plant import Trajectory
from pumpwright.planning.request import LevelLimit, PlanRequest
from pumpwright.site.values import within
from pumpwright_adapters.epanet.network import Floats

WALL_MARGIN_M = 0.01  # a level on the floor or the roof is a tank run dry or overflowing
_AT_WALL_M = 1e-4

# In operation a plan keeps clear of the limits by what could go wrong before the next plans mend
# it: the forecast's band over these hours, and a share of the tank for the model's own error.
# Pumps that already run flat out mend nothing, so high demand counts for longer further ahead.
_HIGH_DEMAND_HOURS, _LOW_DEMAND_HOURS = (2.0, 5.0), 1.0
_MODEL_ERROR_SHARE, _MOST_RESERVE_SHARE = 0.025, 0.2


@dataclass(frozen=True)
class LevelBounds:
    """By edge and tank, or by tank."""

    first_m: Floats
    low_m: Floats
    high_m: Floats
    easy_low_m: Floats  # with the reserve for what the plan cannot know
    easy_high_m: Floats
    end_m: Floats
    end_is_firm: Flags  # otherwise it is only an aim that keeps storage from drifting
    swing_m: Floats  # the daily turnover, as a rise in a cylinder of the tank's volume
    floor_m: Floats
    roof_m: Floats
    closes: Flags  # an altitude valve shuts the inlet at the roof

    def walls_met(self, run: Trajectory) -> dict[str, Flags]:
        """By the limit that it breaks, and by step and tank: where one is dry or overflows."""
        return {
            "min_level": run.lowest_level_m < self.floor_m + _AT_WALL_M,
            "max_level": (run.highest_level_m > self.roof_m - _AT_WALL_M) & ~self.closes,
        }

    def stopped_by_a_wall(self, run: Trajectory) -> bool:
        """A replay holds such a tank at its floor or roof, and hides how far it would go."""
        return any(met.any() for met in self.walls_met(run).values())


def first_levels_m(request: PlanRequest) -> Floats:
    tanks = request.site.network.tanks.items()
    given = [request.levels_m.get(name, tank.initial_level_m) for name, tank in tanks]
    return np.array(np.clip(given, [t.floor_m for _, t in tanks], [t.roof_m for _, t in tanks]))


def level_bounds(request: PlanRequest) -> LevelBounds:
    site = request.site
    first_m = first_levels_m(request)
    floor_m = np.array([tank.floor_m for tank in site.network.tanks.values()])
    roof_m = np.array([tank.roof_m for tank in site.network.tanks.values()])
    closes = np.array([tank.altitude_valve for tank in site.tanks.values()], dtype=bool)
    low_m, high_m = _stated_limits(request)
    low_m = np.maximum(low_m, floor_m + WALL_MARGIN_M)
    high_m = np.maximum(np.minimum(high_m, roof_m - WALL_MARGIN_M * ~closes), low_m)
    below_m, above_m = _reserves_m(request, high_m - low_m)
    easy_low_m, easy_high_m = low_m + below_m, high_m - above_m * ~(closes & (high_m >= roof_m))
    targets = [tank.target_level_m for tank in site.tanks.values()]
    if request.running is None:
        end_m, firm = np.minimum(first_m, high_m[-1]), [True] * len(targets)
    else:
        middles = [sum(site.level_limits_m(name)) / 2 for name in site.tanks]
        aims = [middle if t is None else t for t, middle in zip(targets, middles, strict=True)]
        end_m, firm = np.minimum(aims, easy_high_m[-1]), [t is not None for t in targets]
    turnover = np.array([tank.min_turnover for tank in site.tanks.values()])
    return LevelBounds(
        first_m=first_m,
        low_m=low_m,
        high_m=high_m,
        easy_low_m=easy_low_m,
        easy_high_m=easy_high_m,
        end_m=end_m,
        end_is_firm=np.array(firm, dtype=bool),
        swing_m=turnover * (roof_m - floor_m),
        floor_m=floor_m,
        roof_m=roof_m,
        closes=closes,
    )


def _stated_limits(request: PlanRequest) -> tuple[Floats, Floats]:
    site, edges = request.site, request.edges
    limits = np.array([site.level_limits_m(name) for name in site.tanks]).reshape(-1, 2)
    low_m, high_m = (np.tile(limits[:, side], (len(edges), 1)) for side in (0, 1))
    for column, (name, tank) in enumerate(site.tanks.items()):
        for reserve in tank.reserves:
            minutes = [edges[0] + timedelta(minutes=m) for m in range(24 * 60)]
            local = (minute.astimezone(site.timezone).time() for minute in minutes)
            inside = [within(moment, reserve.start, reserve.end) for moment in local]
            steps = np.searchsorted(np.array(edges), np.array(minutes)[inside], side="right") - 1
            rows = _edges_of(np.isin(np.arange(len(edges) - 1), steps))
            low_m[rows, column] = np.maximum(low_m[rows, column], reserve.min_level_m)
        for limit in request.level_limits:
            if limit.tank == name:
                _override(request, limit, low_m[:, column], high_m[:, column])
    return low_m, high_m


def _override(request: PlanRequest, limit: LevelLimit, low_m: Floats, high_m: Floats) -> None:
    """A tighter limit holds in every step that it touches; a looser one only within its span."""
    edges = request.edges
    during = np.array([(limit.start or e) <= e <= (limit.end or e) for e in edges])
    around = _edges_of(touched(edges, limit.start, limit.end))
    for bound, value, tighter in (
        (low_m, limit.min_level_m, np.maximum),
        (high_m, limit.max_level_m, np.minimum),
    ):
        if value is not None:
            bound[around] = tighter(bound[around], value)
            bound[during] = value


def _edges_of(steps: Flags) -> Flags:
    return np.asarray(np.append(steps, False) | np.append(False, steps))


def _reserves_m(request: PlanRequest, room_m: Floats) -> tuple[Floats, Floats]:
    """Each tank takes the band in proportion to its volume."""
    if request.running is None or not room_m.size:
        return np.zeros_like(room_m), np.zeros_like(room_m)
    area_m2 = np.array([tank.area_m2 for tank in request.site.network.tanks.values()])
    storage_m3 = np.maximum(room_m @ area_m2, 1e-6)
    above_lps, below_lps = band_lps(request)
    ahead_h = [(edge - request.edges[0]) / timedelta(hours=1) for edge in request.edges]

    def reserve_m(lps: Floats, hours: Floats | float) -> Floats:
        share = np.minimum(_MODEL_ERROR_SHARE + lps * 3.6 * hours / storage_m3, _MOST_RESERVE_SHARE)
        return np.asarray(room_m * share[:, None])

    high_h = np.clip(ahead_h, *_HIGH_DEMAND_HOURS)
    return reserve_m(above_lps, high_h), reserve_m(below_lps, _LOW_DEMAND_HOURS)
