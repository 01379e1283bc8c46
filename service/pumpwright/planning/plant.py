"""All that the planner knows of a plant: a step function.

An EPANET model is one such function, and a network learned from history is another.

Arrays follow the site: tanks and pumps in the network's order; controls are the listed pumps and
then the listed valves; sources as listed; pressures as in `Plant.pressure_nodes`.
"""

from dataclasses import dataclass
from typing import Protocol

from pumpwright_adapters.epanet.network import Floats


class OutOfTimeError(Exception):
    """The search must stop asking the plant, and answer with what it has."""


@dataclass(frozen=True)
class Response:
    """How the plant stands at one instant."""

    inflow_lps: Floats  # net, into each tank
    power_kw: Floats  # at each pump's meter
    flow_lps: Floats  # through each pump
    source_lps: Floats
    leak_lps: float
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

    def probe(
        self, along: Trajectory, step: int, level_m: Floats, controls: Floats
    ) -> Response | None:
        """The response in the middle of a step of a run, to other levels or controls.

        None means that the plant cannot say.
        """
