"""One plant, run for some days in one way."""

import asyncio
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal

from pumpwright.daemon.ports import Ports
from pumpwright.daemon.supervisor import Supervisor
from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.zones import HISTORY_HOURS
from pumpwright.site.blueprint import blueprint_of
from pumpwright.site.site import DAY_S, Site
from pumpwright.studies.account import Account, account_of
from pumpwright.studies.backtest.day_ahead import as_published
from pumpwright.studies.bench import simulated_plant
from pumpwright.studies.loop import DirectLink, PlantClock, for_direct_link, to_next_scan
from pumpwright.studies.recorded import HOUR, Record, filled
from pumpwright.studies.rigging import changed
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.store.schema import Series
from pumpwright_adapters.store.store import Store
from pumpwright_simulator.demand import HOUR_S, Demand, RecordedDemand, model_lps
from pumpwright_simulator.plant import SimulatedPlant

SCAN_S = 300
_FORESEEN_HOURS = 26

Way = Literal["pumpwright", "own", "perfect", "no_forecast", "no_calibration"]
"""Who runs the plant. The last two are Pumpwright with one part taken away."""


@dataclass(frozen=True)
class Scenario:
    site: Site
    tariffs: Tariffs
    start: datetime
    days: int
    record: Record | None = None  # else the seed makes the demand up


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    way: Way
    progress_file: Path | None = None  # gains a byte for each hour; runs may be in any process


def run_plant(run: Run) -> Account:
    scenario = run.scenario
    site = for_direct_link(scenario.site, SCAN_S)
    if run.way == "perfect":
        site = changed(site, simulation={"noise": 0.0})
    plant = simulated_plant(site, scenario.tariffs, scenario.start, _demand(scenario))
    with closing(plant), Store(None) as store:
        supervisor = None if run.way == "own" else _supervisor(run, site, plant, store)
        asyncio.run(_through(run, plant, supervisor))
        return account_of(plant, scenario.tariffs)


async def _through(run: Run, plant: SimulatedPlant, supervisor: Supervisor | None) -> None:
    for _ in range(run.scenario.days * DAY_S // HOUR_S):
        for _ in range(HOUR_S // SCAN_S):
            if supervisor:
                await supervisor.scan()
            to_next_scan(plant, SCAN_S)
        if run.progress_file:
            with suppress(OSError), run.progress_file.open("ab") as file:
                file.write(b".")


def _supervisor(run: Run, site: Site, plant: SimulatedPlant, store: Store) -> Supervisor:
    ports = Ports(
        PlantClock(plant),
        DirectLink(plant),
        store,
        overrides=lambda: "",
        record_seconds=SCAN_S,
        baseline=False,
    )
    if run.way in ("perfect", "no_calibration"):
        site = changed(site, calibration={"nightly": False})
    if run.way == "perfect":
        site = replace(site, model=site.model.adjusted(plant.conditions.truth))
        ports = replace(ports, forecaster=partial(_true_demand, plant))
    elif run.way == "no_forecast":
        site = changed(site, forecast={"method": "model"})
    _fill_history(run.scenario, store)
    tariffs = run.scenario.tariffs
    return Supervisor(site, tariffs if run.way == "perfect" else as_published(site, tariffs), ports)


def _demand(scenario: Scenario) -> Demand | None:
    if (record := scenario.record) is None:
        return None
    hourly_lps = {zone: filled(flows).tolist() for zone, flows in record.hourly_lps.items()}
    return RecordedDemand(blueprint_of(scenario.site), int(record.start.timestamp()), hourly_lps)


def _fill_history(scenario: Scenario, store: Store) -> None:
    """What the record holds from before the start, as a new site would load it, gaps and all."""
    if record := scenario.record:
        first = record.start + ((scenario.start - record.start) // HOUR - HISTORY_HOURS) * HOUR
        for zone in record.hourly_lps:
            samples = (
                (first + (hour + twelfth / 12) * HOUR, flow_lps)
                for hour, flow_lps in enumerate(record.between(zone, first, HISTORY_HOURS))
                for twelfth in range(12)
            )
            store.fill(Series("zone", zone, "demand_lps"), samples)


def _true_demand(
    plant: SimulatedPlant, _site: Site, zone: str, _history: Sequence[float | None], start: datetime
) -> Forecast:
    hours_s = [int(start.timestamp()) + hour * HOUR_S for hour in range(_FORESEEN_HOURS)]
    factor = partial(plant.conditions.demand.factor, zone)
    flows_lps = tuple(model_lps(plant.blueprint, zone, s) * factor(s) for s in hours_s)
    return Forecast(start, flows_lps, flows_lps, flows_lps)
