"""A pump that lifts nothing shows no gradient, so no linear model can mend it. This does."""

import numpy as np

from pumpwright.planning import duty
from pumpwright.planning.judge import Verdict
from pumpwright.planning.problem import Problem
from pumpwright.planning.stations import Layout
from pumpwright_adapters.epanet.network import Floats

_FASTER_SHARE = 0.03  # of its top speed


def revived(problem: Problem, layout: Layout, verdict: Verdict) -> Floats:
    """Wherever a unit starves for a whole step, one pump fewer runs, or else it runs faster."""
    controls = verdict.controls.copy()
    for unit in layout.units:
        columns, link = list(unit), problem.links[unit[0]]
        pumps = [problem.links[index].pump_index for index in unit]
        speeds = verdict.controls[:, columns]
        starved = verdict.run.highest_flow_lps[:, pumps] < link.least_flow_lps(speeds)
        starved &= (speeds > 0) & (link.kind == "pump")
        for step in np.flatnonzero(starved.any(axis=1)).tolist():
            running = [index for index in unit if controls[step, index] > 0]
            idle = next((i for i in running if _may_stop(problem, controls, step, i)), None)
            if idle is not None:
                controls[step, idle] = 0
            else:
                controls[step, running] += _FASTER_SHARE * link.high
    return problem.choices.obeyed(controls)


def _may_stop(problem: Problem, controls: Floats, step: int, index: int) -> bool:
    link, running = problem.links[index], (controls[:, index] > 0).astype(np.float64)
    stopped = running * (np.arange(problem.steps) != step)
    return bool(problem.choices.may_stop[step, index]) and all(
        duty.excess(problem, link, rule, stopped).sum()
        <= duty.excess(problem, link, rule, running).sum()
        for rule in duty.rules(problem, [link])
    )
