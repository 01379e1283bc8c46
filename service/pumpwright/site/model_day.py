"""What a model does in its first day under its own controls, and what it lacks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from pumpwright.site.site import DAY_S
from pumpwright_adapters.epanet.engine import Engine
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.network import Network

_AT_WALL_M = 0.001
_MOST_SOLVES = 5000
_MOST_NAMES = 6


@dataclass(frozen=True)
class ModelDay:
    speeds: Mapping[str, tuple[float, float]]  # the slowest and fastest of each pump that ran
    filled: Collection[str]
    emptied: Collection[str]
    lowest_pressure: tuple[float, str] | None  # in m, and at which node with demand
    unsolved_at_h: float | None


def run_model_day(model: Model) -> ModelDay:
    network = model.network
    consumers = set(network.consumers)
    speeds: dict[str, set[float]] = {}
    filled: set[str] = set()
    emptied: set[str] = set()
    pressures = []
    seconds, unsolved_at_h = 0, None
    with Engine(model) as engine:
        engine.reset()
        while seconds < DAY_S and engine.solves < _MOST_SOLVES:
            if not engine.solve():
                unsolved_at_h = seconds / 3600
                break
            for pump in network.pumps:
                if (speed := engine.speed(pump)) > 0:
                    speeds.setdefault(pump, set()).add(round(speed, 3))
            at_nodes = zip(engine.pressures_m().tolist(), network.junctions, strict=True)
            if not emptied:  # after that, pressures mean nothing
                pressures += sorted(pair for pair in at_nodes if pair[1] in consumers)[:1]
            seconds += engine.advance(3600)
            for (name, tank), level_m in zip(network.tanks.items(), engine.levels_m(), strict=True):
                if level_m > tank.roof_m - _AT_WALL_M:
                    filled.add(name)
                if level_m < tank.floor_m + _AT_WALL_M:
                    emptied.add(name)
    ranges = {pump: (min(seen), max(seen)) for pump, seen in speeds.items()}
    return ModelDay(ranges, filled, emptied, min(pressures, default=None), unsolved_at_h)


def shortcomings(network: Network, day: ModelDay, scheduled: Collection[str]) -> Iterator[str]:
    """What will make plans on this model less true, and what to do about each."""
    pumps = {name: network.pumps[name] for name in scheduled}
    if flat := [name for name, pump in pumps.items() if not pump.efficiency_curve]:
        yield (
            f"no efficiency curve for {listed(flat)}: one efficiency at every flow and speed "
            "flatters slow running; add curves under [ENERGY] in the model"
        )
    if constant := [name for name, pump in pumps.items() if not pump.head_curve]:
        yield f"no head curve for {listed(constant)}: a constant-power pump cannot be slowed down"
    if not network.tanks:
        yield "no tanks: with no storage, pumping cannot move to cheaper hours"
    if not network.consumers:
        yield "no demand at any junction: add the town's base demands to the model"
    elif not any(len(set(network.patterns.get(d.pattern or "", ()))) > 1 for d in network.demands):
        yield "no demand pattern: demand is taken as flat until there is measured history"
    if day.unsolved_at_h is not None:
        yield f"EPANET cannot balance it at hour {day.unsolved_at_h:.1f}: run it there and mend it"
    if day.emptied and has_pump_controls(network):
        yield f"its own controls let {listed(sorted(day.emptied))} run empty: check its demands"
    if day.lowest_pressure and day.lowest_pressure[0] < 0:
        pressure_m, node = day.lowest_pressure
        yield f"the pressure at {node} falls to {pressure_m:.1f} m: check its elevation and demand"


def has_pump_controls(network: Network) -> bool:
    """Without them its pumps just run or stand, and its day says little about the real plant."""
    return not network.controlled_links.isdisjoint(network.pumps)


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
