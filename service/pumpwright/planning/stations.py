"""Finds, by probing the plant, which links are interchangeable and which interact.

A unit is a set of identical pumps: the search counts how many run instead of naming them, which
spares it every mirror image of each plan. A station is a set of units whose effects do not add up,
such as pumps in parallel on a steep main, or boosters in series.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from pumpwright.planning.links import Flags
from pumpwright.planning.plant import OutOfTimeError, Plant, Responses, Trajectory
from pumpwright.planning.problem import Problem
from pumpwright_adapters.epanet.network import Floats

Unit = tuple[int, ...]  # indexes into `Problem.links`
Station = tuple[Unit, ...]

_SAME_SHARE = 0.003
_INTERACTION_SHARE, _RIVAL_SHARE = 0.2, 0.05
_MANY_UNITS = 20
_MOST_LEARNED_MODES = 64
_MOST_MODES = 16  # combinations of on and off in one station


@dataclass(frozen=True)
class Layout:
    stations: tuple[Station, ...]
    slowest: Floats  # by link: the lowest control worth tabulating
    rivals: tuple[tuple[int, int], ...]  # stations that interact, but were not joined
    moves: Flags  # by station and tank: whether it is one of the few that move the tank most

    @property
    def units(self) -> list[Unit]:
        return [unit for station in self.stations for unit in station]


@dataclass(frozen=True)
class _Bench:
    """The plant at one step and its first levels."""

    problem: Problem
    probe: Callable[[Floats], Responses | None]
    usual: Floats

    def response(self, changes: dict[int, float]) -> Responses | None:
        controls = self.usual.copy()
        controls[list(changes)] = list(changes.values())
        return self.probe(controls)

    def flows(self, changes: dict[int, float]) -> Floats | None:
        found = self.response(changes)
        return None if found is None else np.append(found.inflow_lps, found.flow_lps)


def find_layout(
    problem: Problem,
    plant: Plant,
    along: Trajectory,
    controls: Floats,
    out_of_time: Callable[[], bool],
) -> Layout:
    """Probes about the step of a schedule in which most links run."""
    step, bounds = int((controls > 0).sum(axis=1).argmax()), problem.bounds
    level_m = np.clip(bounds.first_m, bounds.low_m[step], bounds.high_m[step])

    def probe(changed: Floats) -> Responses | None:
        if out_of_time():
            raise OutOfTimeError
        found = plant.probe(along, step, level_m[None], changed[None])
        return found if found.known[0] else None

    bench = _Bench(problem, probe, controls[step])
    units = _units(bench)
    flips = _flips(bench, units)
    alone = {unit: bench.flows(flip) for unit, flip in flips.items()}
    interactions = list(_interactions(bench, flips, alone))
    stations = _stations(bench, units, interactions)
    rivals = _rivals(stations, interactions) if problem.large else ()
    slowest = np.array([link.low for link in problem.links])
    for station in stations:
        for unit in station:  # a neighbour in parallel hinders a pump, and one in series helps it
            others = [index for each in station for index in each]
            slowest[list(unit)] = min(_slowest(bench, unit, off) for off in {unit, tuple(others)})
    return Layout(stations, slowest, rivals, _moves(bench, stations, alone))


def counts_of(problem: Problem, unit: Unit) -> range:
    """How many of a unit may run."""
    always = not problem.choices.may_stop[:, unit[0]].any()
    return range(len(unit) * always, len(unit) + 1)


def _units(bench: _Bench) -> list[Unit]:
    units: list[list[int]] = []
    for index in range(len(bench.problem.links)):
        twins = next((unit for unit in units if _identical(bench, unit[0], index)), None)
        if twins is None:
            units.append([index])
        else:
            twins.append(index)
    return [tuple(unit) for unit in units]


def _identical(bench: _Bench, a: int, b: int) -> bool:
    problem = bench.problem
    first, second = problem.links[a], problem.links[b]
    meters = [station.pumps for station in problem.site.settings.stations.values()]
    meters += [charge.pumps for charge in problem.request.prices.peak_charges]
    if (
        first != second
        or problem.site.learned  # it knows combinations by name
        or first.kind != "pump"
        or problem.choices.held[:, [a, b]].any()
        or (problem.price[:, first.pump_index] != problem.price[:, second.pump_index]).any()
        or any((first.name in meter) != (second.name in meter) for meter in meters)
    ):
        return False
    for speed in (first.high, (first.high + first.low) / 2):
        one, other = bench.response({a: speed, b: 0}), bench.response({a: 0, b: speed})
        if one is None or other is None:
            return False
        flow, power = one.flow_lps[0, first.pump_index], one.power_kw[0, first.pump_index]
        if (
            (speed == first.high and flow <= first.churn_flow_lps)
            or abs(other.flow_lps[0, second.pump_index] - flow) > _SAME_SHARE * flow + 1e-3
            or abs(other.power_kw[0, second.pump_index] - power) > _SAME_SHARE * power + 1e-3
            or np.abs(one.inflow_lps - other.inflow_lps).max(initial=0) > _SAME_SHARE * flow + 1e-3
            or np.abs(one.pressure_m - other.pressure_m).max(initial=0) > 0.1
        ):
            return False
    return True


def _slowest(bench: _Bench, unit: Unit, off: Unit) -> float:
    """Where the lift is mostly static, much of a pump's range of speed moves no water at all."""
    link = bench.problem.links[unit[0]]

    def delivers(speed: float) -> bool:
        found = bench.response(dict.fromkeys(off, 0.0) | {unit[0]: speed})
        least_lps = 1.085 * bench.problem.worthwhile_lps(link, np.array(speed))
        return found is not None and bool(found.flow_lps[0, link.pump_index] >= least_lps)

    low, high = link.low, link.high
    if link.kind != "pump" or low == high or delivers(low) or not delivers(high):
        return low
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (low, middle) if delivers(middle) else (middle, high)
    return high


def _stations(
    bench: _Bench, units: list[Unit], interactions: Iterable[tuple[float, Unit, Unit]]
) -> tuple[Station, ...]:
    """Joins the units that interact most, for as long as a station's table stays small."""
    every_mode = prod(len(counts_of(bench.problem, unit)) for unit in units)
    if bench.problem.site.learned and every_mode <= _MOST_LEARNED_MODES:
        return (tuple(units),)  # choices made apart could add up to a combination never seen
    stations: dict[Unit, Station] = {unit: (unit,) for unit in units}
    most_modes = _MOST_MODES if len(units) <= _MANY_UNITS else _MOST_MODES // 2
    for strength, a, b in sorted(interactions, reverse=True):
        joined = tuple(sorted({*stations[a], *stations[b]}))
        modes = prod(len(counts_of(bench.problem, unit)) for unit in joined)
        if strength > _INTERACTION_SHARE and modes <= most_modes:
            stations |= dict.fromkeys(joined, joined)
    return tuple(dict.fromkeys(stations.values()))


def _rivals(
    stations: tuple[Station, ...], interactions: Iterable[tuple[float, Unit, Unit]]
) -> tuple[tuple[int, int], ...]:
    home = {unit: index for index, station in enumerate(stations) for unit in station}
    pairs = (sorted((home[a], home[b])) for share, a, b in interactions if share > _RIVAL_SHARE)
    return tuple(sorted({(a, b) for a, b in pairs if a != b}))


def _flips(bench: _Bench, units: list[Unit]) -> dict[Unit, dict[int, float]]:
    """For each unit that can be switched, the change that switches it."""
    links = bench.problem.links
    return {
        unit: dict.fromkeys(unit, 0.0 if bench.usual[list(unit)].any() else links[unit[0]].high)
        for unit in units
        if links[unit[0]].kind != "prv"
    }


def _moves(bench: _Bench, stations: tuple[Station, ...], alone: dict[Unit, Floats | None]) -> Flags:
    tanks, neither = len(bench.problem.area_m2), bench.flows({})
    effect_lps = np.zeros((len(stations), tanks))
    for index, station in enumerate(stations):
        for flows in map(alone.get, station):
            if flows is not None and neither is not None:
                effect_lps[index] = np.maximum(effect_lps[index], np.abs(flows - neither)[:tanks])
    return np.asarray(effect_lps >= 0.4 * effect_lps.max(axis=0))


def _interactions(
    bench: _Bench, flips: dict[Unit, dict[int, float]], alone: dict[Unit, Floats | None]
) -> Iterator[tuple[float, Unit, Unit]]:
    """How far the effects of switching two units are from adding up, as a share of their size."""
    neither = bench.flows({})
    for a, b in combinations(flips, 2):
        only_a, only_b, both = alone[a], alone[b], bench.flows(flips[a] | flips[b])
        if neither is None or only_a is None or only_b is None or both is None:
            continue
        size_a = np.abs([only_a - neither, both - only_b]).max()
        size_b = np.abs([only_b - neither, both - only_a]).max()
        error = np.abs(both - only_a - only_b + neither).max()
        yield float(error / max(np.sqrt(size_a * size_b), 0.1)), a, b
