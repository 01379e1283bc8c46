"""Keeps each running pump's flow within its range, in the linear model."""

import numpy as np

from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Flags, Link
from pumpwright.planning.program import Term
from pumpwright.planning.survey import was_full
from pumpwright_adapters.epanet.network import Floats

_MARGIN = 1.05
_TELLING_SHARE = 0.2  # of a pump's flow
_FAINT_SHARE = 0.01


def add_flow_limits(model: Linear) -> None:
    """For pumps that run as things stand. Options out of range by themselves are never offered."""
    problem, stakes = model.problem, model.stakes
    shut_in = np.asarray((starving(model) & was_full(problem, model.run)[..., None]).any(axis=1))
    for index, link in enumerate(problem.links):
        speed, pump = model.options.controls[:, 0, index], link.pump_index
        if link.kind != "pump" or not speed.any():
            continue
        # Where a shut tank starved it, that tank must stay open, and the open flow is what counts.
        open_lps = model.survey.base[:, model.outputs.flow][:, pump]
        lowest_lps = np.where(shut_in[:, index], open_lps, model.run.lowest_flow_lps[:, pump])
        short_lps = link.least_flow_lps(speed) * _MARGIN - lowest_lps
        _keep(model, index, "min_flow", 1, short_lps, stakes.starved_per_lps(link))
        if problem.wary:
            _keep(
                model,
                index,
                "min_flow",
                1,
                link.easy_flow_lps(speed) - lowest_lps,
                stakes.weak_per_lps(link),
            )
        if link.max_flow_lps < np.inf:
            over_lps = model.run.highest_flow_lps[:, pump] - link.max_flow_lps
            _keep(model, index, "max_flow", -1, over_lps, stakes.per_share / link.max_flow_lps)


def starving(model: Linear) -> Flags:
    """By step, altitude valve and link: whether a running pump would starve if that valve shut."""
    problem, survey = model.problem, model.survey
    inflow_lps = np.maximum(survey.base[:, model.outputs.inflow][:, problem.bounds.closes], 0)
    pumps = [max(link.pump_index, 0) for link in problem.links]
    if not inflow_lps.size or not problem.site.network.pumps:
        return np.zeros((*inflow_lps.shape, len(pumps)), dtype=bool)
    flow_lps = survey.base[:, None, model.outputs.flow][..., pumps]
    drop_lps = -survey.per_lps_refused[..., model.outputs.flow][..., pumps] * inflow_lps[..., None]
    shut_lps = drop_lps * was_full(problem, model.run)[..., None]
    left_lps = flow_lps - drop_lps - (shut_lps.sum(axis=1, keepdims=True) - shut_lps)
    controls = model.options.controls[:, 0]
    least_lps = np.array([_least(k, c) for k, c in zip(problem.links, controls.T, strict=True)]).T
    return np.asarray((left_lps < least_lps[:, None]) & (drop_lps > _TELLING_SHARE * flow_lps))


def _least(link: Link, speed: Floats) -> Floats:
    running = (speed > 0) & (link.kind == "pump")
    return np.where(running, link.least_flow_lps(speed) * _MARGIN, -np.inf)


def _keep(
    model: Linear, index: int, limit: str, sign: int, needed_lps: Floats, price: float
) -> None:
    link, speeds = model.problem.links[index], model.options.controls[..., index]
    (weights, by_option), *others = model.change(
        model.outputs.flow, sign * model.problem.among_pumps((link.name,))
    )
    gains_lps = np.where((speeds > 0) & model.survey.usable, by_option, 0.0)
    gains_lps[np.abs(gains_lps) < _FAINT_SHARE * link.churn_flow_lps] = 0
    firsts = np.flatnonzero(model.options.present)
    worst_lps = -np.minimum.reduceat(gains_lps, firsts, axis=1).sum(axis=1)
    worst_lps += sum(np.abs(factors).sum(axis=-1) for _, factors in others)
    binds = (speeds[:, 0] > 0) & (needed_lps + worst_lps > 0)
    if binds.any():
        excused_lps = np.maximum(needed_lps, 0) + worst_lps  # an option that stops it meets the row
        terms: list[Term] = [
            (weights, np.where(speeds > 0, gains_lps, excused_lps[:, None])),
            *others,
        ]
        model.prefer(limit, [link.name], terms, np.where(binds, needed_lps, -np.inf), price)
