"""What a model's own controls keep in a week."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from pumpwright.site.service.supply import MODEL_STEP_S, model_supply
from pumpwright.site.service.week_log import AT_WALL_M, DAYS, WeekLog, log_week
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.epanet.supply_graph import supply_graph
from pumpwright_adapters.units import DAY_S, HOUR_S, Floats

_RUSH_SHARE = 0.05  # of the time: tanks that start out of balance settle with a rush
_MAX_UNSOLVED_SHARE = 0.05  # of the week


@dataclass(frozen=True)
class TankWeek:
    lowest_m: float
    usual_m: float  # the mean over time
    highest_m: float
    supply_hours: float  # if its supply had stopped at the worst moment
    peak_reserve_m: float  # the level that lasts as long from the start of the highest demand
    emptied: bool
    full_s: float  # in a mean day
    swing_m_per_h: float  # its fast rate of rise, plus that of fall


@dataclass(frozen=True)
class OwnWeek:
    """It is empty for a site with no hydraulic model."""

    has_controls: bool = False  # without them, pumps just run or stand, unlike the real plant's
    tanks: Mapping[str, TankWeek] = field(default_factory=dict)
    pressures_m: Mapping[str, float] = field(default_factory=dict)  # each consumer's lowest
    starts: Mapping[str, int] = field(default_factory=dict)  # each pump's most in a day
    speeds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # slowest and fastest
    undelivered_share: float = 0.0  # of the demand
    spilled_m3: Mapping[str, float] = field(default_factory=dict)  # by tank, in a mean day
    unsolved_at_h: float | None = None

    def kept(self, tank: str) -> TankWeek | None:
        """None if no controls that work keep this tank."""
        return self.tanks[tank] if self.has_controls and not self.tanks[tank].emptied else None


@dataclass(frozen=True)
class OwnControls:
    """Copies of a site share this, so that the week is run once, and only if it is needed."""

    model: Model = field(repr=False)

    @cached_property
    def week(self) -> OwnWeek:
        return _run_week(self) if self.model.text else OwnWeek()

    def __hash__(self) -> int:
        return hash(self.model.text)


@lru_cache(maxsize=8)  # so that an edit of the site file alone does not run it again
def _run_week(own: OwnControls) -> OwnWeek:
    network, log = own.model.network, log_week(own.model)
    solved_share = float(log.spans_s @ log.balanced) / (DAYS * DAY_S)
    unsolved_s = [time_s for time_s, ok in zip(log.times_s, log.balanced, strict=False) if not ok]
    level_m, speeds = np.array(log.levels_m), np.array(log.speeds).T
    spilled_m3 = log.spans_s @ network.spilled_lps(level_m[:-1], log.inflows_lps) / 1000 / DAYS
    return OwnWeek(
        has_controls=bool(network.automatic_links) and solved_share > 1 - _MAX_UNSOLVED_SHARE,
        tanks=dict(_tanks(network, log)),
        pressures_m={
            node: pressure_m
            for node, pressure_m in zip(network.consumers, log.pressure_m.tolist(), strict=True)
            if pressure_m < np.inf
        },
        starts={p: _most_starts(log, each) for p, each in zip(network.pumps, speeds, strict=True)},
        speeds={
            pump: (round(float(each[each > 0].min()), 3), round(float(each.max()), 3))
            for pump, each in zip(network.pumps, speeds, strict=True)
            if each.any()
        },
        undelivered_share=_undelivered_share(network, log),
        spilled_m3=dict(zip(network.tanks, spilled_m3.tolist(), strict=True)),
        unsolved_at_h=unsolved_s[0] / HOUR_S if unsolved_s else None,
    )


def _tanks(network: Network, log: WeekLog) -> Iterator[tuple[str, TankWeek]]:
    if not network.tanks:
        return
    level_m, supply = np.array(log.levels_m), model_supply(supply_graph(network), DAYS)
    edges_s = np.arange(0, DAYS * DAY_S + 1, MODEL_STEP_S)
    sampled_m = np.array([np.interp(edges_s, log.times_s, each) for each in level_m.T]).T
    supply_h = supply.lasts_h(sampled_m).min(axis=0)
    peak_m = supply.level_for_m(supply_h.tolist()).max(axis=0)
    full_s = _full_s(network, log)
    for index, (name, tank) in enumerate(network.tanks.items()):
        each_m = level_m[:, index]
        lowest_m = float(each_m.min())
        yield (
            name,
            TankWeek(
                lowest_m=lowest_m,
                usual_m=float(sampled_m[:, index].mean()),
                highest_m=float(each_m.max()),
                supply_hours=float(supply_h[index]),
                peak_reserve_m=max(float(peak_m[index]), lowest_m),
                emptied=lowest_m < tank.floor_m + AT_WALL_M,
                full_s=float(full_s[index]),
                swing_m_per_h=_swing_m_per_h(each_m, log.spans_s),
            ),
        )


def _full_s(network: Network, log: WeekLog) -> Floats:
    """By tank, in a mean day. A tank whose pump stops just as it fills does not stand full.

    A full tank's level ripples, so the steps that begin full and those that end so both overcount.
    """
    is_full = np.array(log.levels_m) > [t.roof_m - AT_WALL_M for t in network.tanks.values()]
    is_switched = np.diff(log.speeds, axis=0, prepend=log.speeds[:1]).any(axis=1, keepdims=True)
    from_s, until_s = log.spans_s @ (is_full[:-1] & ~is_switched), log.spans_s @ is_full[1:]
    return np.asarray(np.minimum(from_s, until_s) / DAYS)


def _swing_m_per_h(level_m: Floats, spans_s: Floats) -> float:
    rates, shares = np.diff(level_m) * HOUR_S / spans_s, (_RUSH_SHARE, 1 - _RUSH_SHARE)
    fall, rise = np.quantile(rates, shares, weights=spans_s, method="inverted_cdf")
    return float(max(rise, 0) - min(fall, 0))


def _most_starts(log: WeekLog, speed: Floats) -> int:
    starts = np.flatnonzero(np.diff(1 * (speed > 0)) > 0) + 1
    return int(np.bincount(np.array(log.times_s)[starts] // DAY_S).max(initial=0))


def _undelivered_share(network: Network, log: WeekLog) -> float:
    wanted_lps = network.demand_lps(network.consumers, list(log.delivered_lps)).sum()
    return max(1 - sum(log.delivered_lps.values()) / float(wanted_lps), 0.0) if wanted_lps else 0.0
