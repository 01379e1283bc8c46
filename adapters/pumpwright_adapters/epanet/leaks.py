"""Gives a model with no leaks a stated share of losses."""

import re
from collections.abc import Mapping

import numpy as np
from epanet import toolkit as en

from pumpwright_adapters.epanet.engine import Engine
from pumpwright_adapters.epanet.model import Model, parse_model
from pumpwright_adapters.epanet.project import Units, close_project, open_project
from pumpwright_adapters.errors import InputError

_DAY_S, _STEP_S = 86400, 1800
_FITS = 4


def with_losses(model: Model, share: float) -> Model:
    """Adds emitters, in proportion to the pipe at each junction, that lose `share` of the input.

    The share holds over a day under the model's own controls. Its demands stay as they are.
    """
    network = model.network
    pipe_m = dict.fromkeys(network.junctions, 0.0)
    for link in network.links.values():
        for node in {link.start, link.end} & pipe_m.keys():
            pipe_m[node] += link.length_m
    drawn_lps = network.demand_lps(network.consumers, np.arange(0, _DAY_S, 300)).mean()
    wanted_lps = drawn_lps * share / (1 - share)
    project = open_project(model.text)
    try:
        unit_lps, exponent = Units.of(project).lps, en.getoption(project, en.EMITEXPON)
    finally:
        close_project(project)
    per_m = wanted_lps / unit_lps / max(sum(pipe_m.values()), 1.0) / 50**exponent
    for _ in range(_FITS):
        leaky = _with_emitters(model, {node: per_m * m for node, m in pipe_m.items() if m})
        if (lost_lps := _mean_leak_lps(leaky)) <= 0:
            raise InputError("the model has no demand or no pressure, so losses cannot be spread")
        per_m *= wanted_lps / lost_lps
    return leaky


def _with_emitters(model: Model, coefficients: Mapping[str, float]) -> Model:
    lines = "".join(f" {node} {value:.6g}\n" for node, value in coefficients.items())
    body = re.split(r"(?im)^\s*\[END\]", model.text)[0]
    return parse_model(f"{body}\n[EMITTERS]\n{lines}[END]\n", "the model with leaks")


def _mean_leak_lps(model: Model) -> float:
    lost_l, time_s = 0.0, 0
    with Engine(model) as engine:
        while time_s < _DAY_S:
            leak_lps = engine.leak_lps() if engine.solve() else 0.0
            span_s = engine.advance(min(_STEP_S, _DAY_S - time_s))
            lost_l, time_s = lost_l + leak_lps * span_s, time_s + span_s
    return lost_l / _DAY_S
