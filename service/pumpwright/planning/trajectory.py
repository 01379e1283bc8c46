"""The result of simulating a schedule. Arrays are ordered as `plant/interface.py` says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumpwright_adapters.units import Floats

MAX_PRESSURE_DEFICIT_M = 50.0  # a cap: a node that is cut off shows a pressure of minus millions


@dataclass(frozen=True)
class Trajectory:
    """A schedule run through. The first axis is the step; `level_m` has one more row."""

    level_m: Floats
    lowest_level_m: Floats  # within the step, its first instant left out
    highest_level_m: Floats
    power_kw: Floats  # means over the step, as are the next five
    flow_lps: Floats
    source_lps: Floats
    leak_lps: Floats
    undelivered_lps: Floats  # by consumer; it has no columns unless demand is driven by pressure
    spilled_lps: Floats  # by tank
    lowest_flow_lps: Floats
    highest_flow_lps: Floats
    lowest_link_lps: Floats  # of `Site.flow_limited`
    highest_link_lps: Floats
    highest_power_kw: Floats
    lowest_pressure_m: Floats
    unbalanced_s: Floats  # time with no hydraulic solution
    link_states: tuple[object, ...] = ()  # what a plant needs to probe each step as it was run
    coarsened_to_s: int = 0  # the longest hydraulic step, if lack of time lengthened any


def joined(runs: Sequence[Trajectory]) -> Trajectory:
    """Runs that follow each other, as one. It cannot be probed."""
    first = runs[0]
    by_step = [name for name, value in vars(first).items() if isinstance(value, np.ndarray)]
    arrays: dict[str, Any] = {n: np.concatenate([getattr(run, n) for run in runs]) for n in by_step}
    arrays["level_m"] = np.vstack([first.level_m[:1], *(run.level_m[1:] for run in runs)])
    return replace(first, link_states=(), **arrays)
