"""Gathers what the planner is told."""

from dataclasses import replace
from datetime import timedelta

from pumpwright.accounting.energy import EnergyTotals
from pumpwright.accounting.usage import Usage
from pumpwright.control.inputs import ControlInputs
from pumpwright.control.replanning import (
    holds,
    loss_reserves,
    operating_state,
    plan_edges,
    power_caps,
    starting_levels_m,
)
from pumpwright.daemon.forecasts import Forecasts
from pumpwright.model.level_limits import override_limits
from pumpwright.planning.plan import Plan
from pumpwright.planning.request import OperatingState, PlanRequest
from pumpwright.site.overrides import Overrides
from pumpwright.tariffs.tariffs import Tariffs


def plan_request(
    inputs: ControlInputs,
    file: Overrides,
    tariffs: Tariffs,
    forecasts: Forecasts,
    energy: EnergyTotals,
    usage: Usage,
    previous: Plan | None,
) -> PlanRequest:
    site, time = inputs.config.site, inputs.snapshot.time
    edges = plan_edges(inputs, file)
    running = _with_usage(operating_state(inputs, previous), inputs, usage)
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
        running=replace(
            running,
            peaks_kw=energy.peaks_kw,
            period_kwh=energy.period_kwh,
            watched_hours=energy.watched_hours,
            drawn_today_m3=energy.drawn_today_m3,
        ),
        holds=holds(inputs, file),
        level_limits=(*loss_reserves(inputs), *override_limits(site, file.entries, time)),
        power_caps=power_caps(site, file),
    )


def _with_usage(state: OperatingState, inputs: ControlInputs, usage: Usage) -> OperatingState:
    pumps = {
        name: replace(past, run_hours=use.run_hours, idle_days=(usage.day - use.last_run).days)
        for name, past in state.pumps.items()
        if usage.day and (use := usage.pumps.get(name))
    }
    return replace(
        state,
        pumps={**state.pumps, **pumps},
        permit_used_m3=usage.permit_used_m3(inputs.config.site, inputs.snapshot.time),
        source_lps={name: use.past_lps for name, use in usage.sources.items()},
        ages_h=usage.water.ages_h if usage.water else {},
    )
