"""Where in a schedule a change of mode could mend what it misses."""

import numpy as np

from pumpwright.planning.judge import Verdict
from pumpwright.planning.links import Flags
from pumpwright.planning.problem import Problem
from pumpwright.planning.stations import Layout

_BEYOND_SPEEDS_M = 0.05  # a level that is out by less is left to the speeds
_AT_A_STEP = ("min_flow", "max_flow", "pressure", "unbalanced", "station_power")


def teams(layout: Layout) -> list[Flags]:
    """By station. Every station is in one team, with none of its rivals."""
    members: list[set[int]] = []
    for station in range(len(layout.stations)):
        rivals = {other for pair in layout.rivals if station in pair for other in pair}
        open_to_it = [team for team in members if not team & rivals]
        if open_to_it:
            min(open_to_it, key=len).add(station)
        else:
            members.append({station})
    return [np.isin(np.arange(len(layout.stations)), list(team)) for team in members]


def trouble(problem: Problem, layout: Layout, verdict: Verdict) -> Flags:
    """By step and station."""
    names = [{problem.links[i].name for unit in each for i in unit} for each in layout.stations]
    tanks = list(problem.site.tanks)
    cells = np.zeros((problem.steps, len(names)), dtype=bool)
    for miss in verdict.misses:
        broken = miss.amount > miss.noise
        for column in np.flatnonzero(broken.any(axis=0)).tolist():
            name, steps = miss.ids[column], np.ones(problem.steps, dtype=bool)
            if miss.limit in _AT_A_STEP:
                steps = np.convolve(broken[:, column], np.ones(3), "same") > 0
            if miss.limit.endswith("_level"):
                far = miss.amount[:, column].max() > _BEYOND_SPEEDS_M
                stations = layout.moves[:, tanks.index(name)] & far
            else:
                stations = np.array([name in each for each in names])
                stations |= miss.limit in ("pressure", "unbalanced") or not stations.any()
            cells |= steps[:, None] & stations
    return cells
