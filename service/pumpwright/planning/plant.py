"""All that the planner knows of a plant: a step function.

An EPANET model is one such function, and a network learned from history is another.

Arrays follow the site: tanks and pumps in the network's order; controls are the listed pumps and
then the listed valves; sources as listed; pressures as in `Plant.pressure_nodes`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pumpwright_adapters.epanet.network import Floats


class OutOfTimeError(Exception):
    """The search must stop asking the plant, and answer with what it has."""


@dataclass(frozen=True)
class Responses:
    """How the plant stands at one instant, in each of several cases. The first axis is the case."""

    known: NDArray[np.bool_]  # where false, the plant cannot say, and the rest means nothing
    inflow_lps: Floats  # net, into each tank
    power_kw: Floats  # at each pump's meter
    flow_lps: Floats  # through each pump
    source_lps: Floats
    leak_lps: Floats
    pressure_m: Floats


@dataclass(frozen=True)
class Trajectory:
    """A schedule run through. The first axis is the step; `level_m` has one more row."""

    level_m: Floats
    lowest_level_m: Floats  # within the step, its first instant left out
    highest_level_m: Floats
    power_kw: Floats  # means over the step, as are the next three
    flow_lps: Floats
    source_lps: Floats
    leak_lps: Floats
    lowest_flow_lps: Floats
    highest_flow_lps: Floats
    highest_power_kw: Floats
    lowest_pressure_m: Floats
    unbalanced_s: Floats  # time with no hydraulic solution
    link_states: tuple[object, ...] = ()  # what a plant needs to probe each step as it was run


class Plant(Protocol):
    """A plant under one request: its steps, first levels and demand are fixed."""

    pressure_nodes: tuple[str, ...]

    @property
    def simulations(self) -> float:
        """The work done so far, in simulated days."""

    def run(self, controls: Floats) -> Trajectory:
        """Steps through a schedule quickly. Levels may pass the tanks' walls."""

    def replay(self, controls: Floats) -> Trajectory:
        """The same at a fine step, in the unmodified plant: what is reported and adopted."""

    def probe(self, along: Trajectory, step: int, level_m: Floats, controls: Floats) -> Responses:
        """The middle of a step of a run, under other levels and controls: a case per row."""
