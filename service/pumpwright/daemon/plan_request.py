"""Gathers what the planner is told."""

from dataclasses import replace
from datetime import timedelta

from pumpwright.accounting.energy import EnergyTotals
from pumpwright.control.inputs import ControlInputs
from pumpwright.control.replanning import (
    holds,
    loss_reserves,
    operating_state,
    plan_edges,
    starting_levels_m,
)
from pumpwright.daemon.forecasts import Forecasts
from pumpwright.model.level_limits import override_limits
from pumpwright.planning.plan import Plan
from pumpwright.planning.request import PlanRequest
from pumpwright.site.overrides import Overrides
from pumpwright.tariffs.tariffs import Tariffs


def plan_request(
    inputs: ControlInputs,
    file: Overrides,
    tariffs: Tariffs,
    forecasts: Forecasts,
    energy: EnergyTotals,
    previous: Plan | None,
) -> PlanRequest:
    site, time = inputs.config.site, inputs.snapshot.time
    edges = plan_edges(inputs, file)
    running = operating_state(inputs, previous)
    wrong_since = {
        zone: time - timedelta(seconds=inputs.snapshot.steady_s - meter.disputed_s)
        for zone, meter in inputs.plant.meters.items()
        if meter.outvoted and meter.disputed_s is not None
    }
    return PlanRequest(
        site=site,
        edges=edges,
        prices=tariffs.prices(edges),
        levels_m=starting_levels_m(inputs),
        demand=forecasts.at(site, time, wrong_since),
        running=replace(running, peaks_kw=energy.peaks_kw, drawn_today_m3=energy.drawn_today_m3),
        holds=holds(inputs, file),
        level_limits=(*loss_reserves(inputs), *override_limits(site, file.entries, time)),
    )
