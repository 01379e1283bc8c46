"""What a model does in its first day under its own controls, and what it lacks."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pumpwright_adapters.epanet.engine import Engine
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.errors import list_names
from pumpwright_adapters.units import DAY_S, HOUR_S

_TOUCHING_M = 0.001
_MAX_SOLVES = 5000
_STEP_S = 120  # at a longer step, the levels of twin tanks swing from floor to roof
_RUSH_SHARE = 0.05  # of the day


@dataclass(frozen=True)
class ModelDay:
    speeds: Mapping[str, tuple[float, float]]  # the slowest and fastest of each pump that ran
    filled: Collection[str]
    emptied: Collection[str]
    lowest_pressure: tuple[float, str] | None  # in m, and at which node with demand
    unsolved_at_h: float | None
    swings_m_per_h: Mapping[str, float]  # by tank: its fast rate of rise, plus that of fall
    lowest_levels_m: Mapping[str, float]


def run_model_day(model: Model) -> ModelDay:
    network = model.network
    speeds: dict[str, set[float]] = {}
    filled: set[str] = set()
    emptied: set[str] = set()
    pressures: list[tuple[float, str]] = []
    seconds, unsolved_at_h = 0, None
    spans_s, levels_m = [], [[tank.initial_level_m for tank in network.tanks.values()]]

    def read(balanced: bool) -> bool:
        for pump in network.pumps if balanced else ():
            if (speed := engine.speed(pump)) > 0:
                speeds.setdefault(pump, set()).add(round(speed, 3))
        if balanced and not emptied:  # once a tank is empty, pressures mean nothing
            at_nodes_m = engine.pressures_m()[network.consumer_indexes].tolist()
            pressures.extend(sorted(zip(at_nodes_m, network.consumers, strict=True))[:1])
        return balanced

    with Engine(model) as engine:
        for balanced, span_s in engine.run(DAY_S, _STEP_S, read, _MAX_SOLVES):
            if not balanced:
                unsolved_at_h = seconds / HOUR_S
                break
            seconds += span_s
            spans_s.append(span_s)
            levels_m.append(engine.levels_m().tolist())
            levels = list(zip(network.tanks.items(), levels_m[-1], strict=True))
            filled |= {name for (name, tank), m in levels if m > tank.roof_m - _TOUCHING_M}
            emptied |= {name for (name, tank), m in levels if m < tank.floor_m + _TOUCHING_M}
    ranges = {pump: (min(seen), max(seen)) for pump, seen in speeds.items()}
    swings = dict(zip(network.tanks, _swings_m_per_h(levels_m, spans_s), strict=True))
    lowest_m = dict(zip(network.tanks, np.min(levels_m, axis=0).tolist(), strict=True))
    return ModelDay(
        ranges, filled, emptied, min(pressures, default=None), unsolved_at_h, swings, lowest_m
    )


def _swings_m_per_h(levels_m: list[list[float]], spans_s: list[int]) -> Iterator[float]:
    """The fastest moments are left out: tanks that start out of balance settle with a rush."""
    for level_m in np.transpose(levels_m):
        rates = np.diff(level_m) * HOUR_S / spans_s if spans_s else np.zeros(1)
        fall, rise = np.quantile(
            rates, (_RUSH_SHARE, 1 - _RUSH_SHARE), weights=spans_s or None, method="inverted_cdf"
        )
        yield float(max(rise, 0) - min(fall, 0))


def pressure_boosters(network: Network) -> list[str]:
    """The pumps whose water reaches no tank or reservoir. They must follow demand, not a clock."""
    return [pump for pump, fed in network.storage_fed(through_pumps=True).items() if not fed]


def shortcomings(network: Network, day: ModelDay, scheduled: Collection[str]) -> Iterator[str]:
    """What will make plans on this model less true, and what to do about each."""
    pumps = {name: network.pumps[name] for name in scheduled}
    if flat := [name for name, pump in pumps.items() if not pump.efficiency_curve]:
        yield (
            f"no efficiency curve for {list_names(flat)}: one efficiency at every flow and speed "
            "makes slow running look too efficient; add curves under [ENERGY] in the model"
        )
    if constant := [name for name, pump in pumps.items() if not pump.head_curve]:
        yield f"no head curve for {list_names(constant)}: a constant-power pump cannot run slower"
    if network.tanks and (boosters := [n for n in pressure_boosters(network) if n in pumps]):
        yield (
            f"no tank lies beyond {list_names(boosters)}: a pump that only holds pressure cannot "
            "follow a clock; leave it to its own controls"
        )
    if not network.tanks:
        yield "no tanks: with no storage, pumping cannot move to cheaper hours"
    if not network.consumers:
        yield "no demand at any junction: add the town's base demands to the model"
    elif not any(len(set(network.patterns.get(d.pattern or "", ()))) > 1 for d in network.demands):
        yield "no demand pattern: demand is taken as flat until there is measured history"
    if day.unsolved_at_h is not None:
        yield f"EPANET cannot balance it at hour {day.unsolved_at_h:.1f}: run it there and fix it"
    if day.emptied and has_pump_controls(network):
        yield f"its own controls let {list_names(sorted(day.emptied))} run empty: check its demands"
    if day.lowest_pressure and day.lowest_pressure[0] < 0:
        pressure_m, node = day.lowest_pressure
        yield f"the pressure at {node} falls to {pressure_m:.1f} m: check its elevation and demand"


def has_pump_controls(network: Network) -> bool:
    """Without them its pumps just run or stand, and its day says little about the real plant."""
    return not network.controlled_links.isdisjoint(network.pumps)
