"""A day of an edited model under its own controls, reduced to what a design is judged by."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from epanet import toolkit as en

from pumpwright_adapters.epanet.edits import Edits, apply
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.network import Floats, Network
from pumpwright_adapters.epanet.project import (
    Buffer,
    Project,
    Units,
    close_project,
    link_index,
    node_index,
    open_project,
)

DAY_S = 86400
_LONGEST_STEP_S = 900
_MOST_SOLVES = 3000  # controls that chatter stop there
_ACCURACY = 1e-4  # leaks are small beside the flows that the error is measured on, and settle last


@dataclass(frozen=True)
class Day:
    """The first axis is the solve; those that did not balance are left out.

    Junctions, links and tanks are the unedited model's, in its order.
    """

    seconds: Floats
    pressure_m: Floats
    flow_lps: Floats
    demand_lps: Floats
    leak_lps: Floats
    power_kw: Floats
    end_level_m: Floats


def run_day(model: Model, edits: Edits, *, flows: bool = False) -> Day:
    """`flow_lps` is empty unless `flows` is set."""
    project = open_project(model.text)
    try:
        apply(project, model.network, edits)
        return _run(project, model.network, flows)
    finally:
        close_project(project)


def _run(project: Project, network: Network, flows: bool) -> Day:
    units, count = Units.of(project), len(network.junctions)
    nodes, links = (Buffer(en.getcount(project, k)) for k in (en.NODECOUNT, en.LINKCOUNT))
    every_junction = len(nodes.values) - en.getcount(project, en.TANKCOUNT)
    added = range(len(network.links) + 1, len(links.values) + 1)
    pumps = [link_index(project, name) for name in network.pumps]
    pumps += [index for index in added if en.getlinktype(project, index) == en.PUMP]

    def at_junctions(code: int) -> Floats:
        en.getnodevalues(project, code, nodes.handle)
        return np.maximum(nodes.values[:every_junction], -np.inf if code == en.HEAD else 0)

    heads, carried, totals = [], [], []
    seconds: list[int] = []
    for balanced in _solves(project, _is_steady(network), seconds):
        if balanced:
            heads.append(at_junctions(en.HEAD)[:count])
            leak = at_junctions(en.EMITTERFLOW).sum() + at_junctions(en.LEAKAGEFLOW).sum()
            power_kw = sum(en.getlinkvalue(project, pump, en.ENERGY) for pump in pumps)
            totals.append((at_junctions(en.DEMANDFLOW).sum(), leak, power_kw))
        if balanced and flows:
            en.getlinkvalues(project, en.FLOW, links.handle)
            carried.append(links.values[: len(network.links)] * units.lps)
    demand, leak, power = np.array(totals).reshape(-1, 3).T
    ends = [en.getnodevalue(project, node_index(project, name), en.HEAD) for name in network.tanks]
    return Day(
        seconds=np.array(seconds, dtype=float),
        pressure_m=np.array(heads).reshape(-1, count) * units.m - list(network.junctions.values()),
        flow_lps=np.array(carried),
        demand_lps=demand * units.lps,
        leak_lps=leak * units.lps,
        power_kw=power,
        end_level_m=np.array(ends) * units.m - [t.elevation_m for t in network.tanks.values()],
    )


def _solves(project: Project, steady: bool, seconds: list[int]) -> Iterator[bool]:
    """Yields after each solve whether it balanced, and then adds to `seconds` if it did."""
    for option, value in ((en.ACCURACY, _ACCURACY), (en.TRIALS, 200), (en.UNBALANCED, 10)):
        en.setoption(project, option, value)
    en.settimeparam(project, en.DURATION, DAY_S)
    en.settimeparam(project, en.HYDSTEP, min(en.gettimeparam(project, en.HYDSTEP), _LONGEST_STEP_S))
    gone_s = 0
    try:
        en.openH(project)
        en.initH(project, en.INITFLOW)
        for _ in range(_MOST_SOLVES):
            en.runH(project)
            balanced = en.getstatistic(project, en.RELATIVEERROR) <= 10 * _ACCURACY
            yield balanced
            span_s = 0
            try:
                span_s = DAY_S if steady else min(en.nextH(project), DAY_S - gone_s)
            finally:
                seconds.extend([span_s] * balanced)
            if (gone_s := gone_s + span_s) >= DAY_S:
                return
    except Exception:  # the toolkit raises nothing narrower for a singular network
        return


def _is_steady(network: Network) -> bool:
    varies = any(len(set(values)) > 1 for values in network.patterns.values())
    return not (varies or network.tanks or network.controlled_links)
