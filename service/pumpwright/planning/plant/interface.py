"""All that the planner knows of a plant: a step function.

An EPANET model is one such function, and a network learned from history is another.

Arrays follow the site: tanks and pumps in the network's order; controls are the listed pumps and
then the listed valves; sources as listed; pressures as in `Plant.pressure_nodes`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pumpwright.planning.problem import Problem
from pumpwright.planning.trajectory import Trajectory
from pumpwright_adapters.units import Floats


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
    link_lps: Floats  # through each of `Site.flow_limited`
    pressure_m: Floats
    undelivered_lps: Floats  # as in `Trajectory`


class Plant(Protocol):
    """A plant under one request: its steps, first levels and demand are fixed."""

    pressure_nodes: tuple[str, ...]
    threads: int  # steps may be probed at the same time if they differ modulo this
    deadline: float  # of `time.monotonic`: simulations grow coarser rather than overrun it

    @property
    def simulations(self) -> float:
        """The work done so far, in simulated days."""

    def run(self, controls: Floats, *, fine: bool = False) -> Trajectory:
        """Simulates a schedule: quickly, or at the replay's step if `fine`.

        Levels may pass the tanks' floors and roofs.
        """

    def replay(self, controls: Floats) -> Trajectory:
        """The same at a fine step, in the unmodified plant: what is reported and adopted."""

    def own_run(self, problem: Problem) -> Trajectory | None:
        """A run under the plant's own controls, if they are known. Holds bind them too."""

    def pressure_margin_m(self, along: Trajectory, controls: Floats) -> Floats | None:
        """By step and node: the pressure lost if demand is well above the forecast, if known."""

    def first_guess(self, problem: Problem) -> Floats:
        """An allowed schedule from which to search."""

    def own_schedule(self, problem: Problem) -> Floats | None:
        """The own controls' day in whole steps, if they are known and move any scheduled link."""

    def probe(self, along: Trajectory, step: int, level_m: Floats, controls: Floats) -> Responses:
        """The middle of a step of a run, under other levels and controls: a case per row."""
