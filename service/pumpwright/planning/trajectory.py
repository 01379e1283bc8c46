"""The result of simulating a schedule. Arrays are ordered as `plant/interface.py` says."""

from dataclasses import dataclass

from pumpwright_adapters.units import Floats

MAX_PRESSURE_DEFICIT_M = 50.0  # a cap: a node that is cut off shows a pressure of minus millions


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
    lowest_link_lps: Floats  # of `Site.flow_limited`
    highest_link_lps: Floats
    highest_power_kw: Floats
    lowest_pressure_m: Floats
    unbalanced_s: Floats  # time with no hydraulic solution
    link_states: tuple[object, ...] = ()  # what a plant needs to probe each step as it was run
    coarsened_to_s: int = 0  # the longest hydraulic step, if lack of time lengthened any
