"""The alternatives to a schedule that are worth measuring, step by step.

Every option changes one group of links and leaves the rest as they are. The program blends the
options of each group, and must keep to one mode: one combination of on and off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pumpwright.planning.links import Flags
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Indexes
from pumpwright.planning.stations import Layout, Station, Unit, counts_of
from pumpwright_adapters.epanet.network import Floats

_AS_IT_IS = -0.6  # in place of a share: the present speed or, for a stopped unit, this one's size
_PRV_REACH_SHARE = 0.01


@dataclass(frozen=True)
class Options:
    """By step and option. Each group's first option is the schedule as it stands."""

    groups: tuple[Station, ...]
    group: Indexes  # by option
    controls: Floats  # and by link
    allowed: Flags
    mode: Indexes | None  # numbered across the groups; None if on and off are not in question

    @property
    def present(self) -> Flags:
        return np.diff(self.group, prepend=-1) > 0

    def of(self, unit: Unit) -> Indexes:
        """The options of the group that holds a unit."""
        return np.flatnonzero(self.group == [unit in group for group in self.groups].index(True))


def tabulated(problem: Problem, layout: Layout, controls: Floats, speeds: int) -> Options:
    """Each station in every mode, at about so many speeds. One speed is the present one."""
    group, tables, modes, first_mode = [], [], [], 0
    for index, station in enumerate(layout.stations):
        combinations = list(product(*(counts_of(problem, unit) for unit in station)))
        now = np.array([(controls[:, list(unit)] > 0).sum(axis=1) for unit in station]).T
        entries = [(controls, [combinations.index(tuple(counts)) for counts in now.tolist()])]
        for mode, counts in enumerate(combinations):
            for shares in _speed_shares(problem, station, counts, speeds):
                changed = _changed(
                    problem, layout, controls, zip(station, counts, shares, strict=True)
                )
                entries.append((changed, [mode] * problem.steps))
        group += [index] * len(entries)
        tables += [table for table, _ in entries]
        modes += [np.add(mode, first_mode) for _, mode in entries]
        first_mode += len(combinations)
    return _options(problem, layout.stations, group, tables, np.array(modes).T)


def nudged(problem: Problem, layout: Layout, controls: Floats, radius: float) -> Options:
    """Each running unit a little faster and a little slower, by a share of its top speed."""
    group: list[int] = []
    tables = []
    for index, unit in enumerate(layout.units):
        tables += [controls, *_nudges(problem, unit, controls, radius)]
        group += [index] * (len(tables) - len(group))
    return _options(problem, tuple((unit,) for unit in layout.units), group, tables, None)


def focused(
    problem: Problem, layout: Layout, whole: Options, cells: Flags, radius: float
) -> Options:
    """Tabulated options in these steps and stations alone, and nudges everywhere."""
    assert whole.mode is not None
    controls, firsts = whole.controls[:, 0], np.flatnonzero(whole.present)
    group: list[int] = []
    tables, modes, wanted = [], [], []
    for index, station in enumerate(layout.stations):
        own = np.flatnonzero(whole.group == index)[: None if cells[:, index].any() else 1]
        nudges = [table for unit in station for table in _nudges(problem, unit, controls, radius)]
        tables += [*whole.controls[:, own].swapaxes(0, 1), *nudges]
        modes += [*whole.mode[:, own].T, *[whole.mode[:, firsts[index]]] * len(nudges)]
        wanted += [cells[:, index]] * len(own) + [np.ones(problem.steps, dtype=bool)] * len(nudges)
        group += [index] * (len(tables) - len(group))
    options = _options(problem, layout.stations, group, tables, np.array(modes).T)
    return replace(options, allowed=options.present | (options.allowed & np.array(wanted).T))


def _nudges(problem: Problem, unit: Unit, controls: Floats, radius: float) -> Iterator[Floats]:
    link, columns = problem.links[unit[0]], list(unit)
    reach = radius * (link.high if link.kind == "pump" else 2 * (link.high - link.low))
    for change in (reach, -reach) if link.low < link.high else ():
        table = controls.copy()
        moved = np.maximum(controls[:, columns] + change, 1e-9)
        table[:, columns] = moved * (controls[:, columns] > 0)
        yield problem.choices.obeyed(table)


def _options(
    problem: Problem,
    groups: tuple[Station, ...],
    group: list[int],
    tables: list[Floats],
    mode: Indexes | None,
) -> Options:
    controls, choices = np.stack(tables, axis=1), problem.choices
    obeys = np.where(controls > 0, choices.may_run[:, None], choices.may_stop[:, None]).all(axis=2)
    differs = (controls != controls[:, :1]).any(axis=2)
    present = np.diff(group, prepend=-1) > 0
    return Options(groups, np.array(group), controls, present | (obeys & differs), mode)


def _speed_shares(
    problem: Problem, station: Station, counts: tuple[int, ...], speeds: int
) -> Iterator[list[float]]:
    """Where in its range each unit runs: all together, then each with the others as they are."""
    if speeds == 1:
        yield [_AS_IT_IS] * len(station)
        return
    links = [problem.links[unit[0]] for unit in station]
    free = [i for i, link in enumerate(links) if counts[i] and link.low < link.high]
    together = speeds if len(free) == 1 else (speeds + 1) // 2 + 1
    for share in np.linspace(1, 0, together) if free else (1.0,):
        yield [float(share)] * len(station)
    if len(free) > 1:
        for odd, share in product(free, np.linspace(0.9, 0.1, speeds // 2 + 1)):
            yield [float(share) if i == odd else _AS_IT_IS for i in range(len(station))]


def _changed(
    problem: Problem, layout: Layout, controls: Floats, settings: Iterator[tuple[Unit, int, float]]
) -> Floats:
    table = controls.copy()
    for unit, count, share in settings:
        columns, link = list(unit), problem.links[unit[0]]
        low, high = problem.choices.low[:, columns], problem.choices.high[:, columns]
        now = controls[:, columns].max(axis=1, keepdims=True)
        slowest = np.clip(layout.slowest[columns], low, high)
        if link.kind == "prv":  # valves that feed one zone hand over abruptly: keep close
            reach = _PRV_REACH_SHARE * (link.high - link.low)
            slowest, high = np.maximum(low, now - reach), np.minimum(high, now + reach)
        value = slowest + abs(share) * (high - slowest)
        if share == _AS_IT_IS:
            value = np.where(now > 0, now, value)
        # The pumps that already run come first, so that measurements compare like with like.
        place = np.argsort(np.argsort(controls[:, columns] == 0, axis=1, kind="stable"), axis=1)
        table[:, columns] = value * (place < count)
    return table
