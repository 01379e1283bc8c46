"""Estimates the demand of each zone that has no meter, from its mass balance."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta

from pumpwright.estimation.snapshot import Snapshot
from pumpwright.estimation.state_estimator import PlantState
from pumpwright.forecasting.mass_balance import Balance, zone_balances
from pumpwright.site.site import Site
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.store.schema import Point

_WINDOW_S = 900  # shorter, and the noise of the levels would swamp the balance


class DemandEstimator:
    """The demand of zones with no meter. For a pump with none, the model's flow serves."""

    def __init__(self, site: Site) -> None:
        measured = {*site.tags, *(Signal("pumps", name, "flow") for name in site.settings.pumps)}
        self._balances = {
            zone: balance
            for zone, balance in zone_balances(site, measured).items()
            if isinstance(balance, Balance) and Signal("zones", zone, "demand") not in site.tags
        }
        self._flows = list(dict.fromkeys(s for b in self._balances.values() for s in b.flows))
        self._window = -1
        self._seconds = self._leaked_l = 0.0
        self._litres: defaultdict[Signal, float] = defaultdict(float)
        self._first_m: Mapping[str, float] = {}

    def add(self, snapshot: Snapshot, plant: PlantState) -> list[Point]:
        """A point for each zone, whenever a window closes."""
        if not self._balances:
            return []
        time = snapshot.time
        for signal in self._flows:
            self._litres[signal] += _flow_lps(snapshot, plant, signal) * plant.interval_s
        self._leaked_l += (plant.prediction.leak_lps or 0.0) * plant.interval_s
        self._seconds += plant.interval_s
        window = int(time.timestamp() // _WINDOW_S)
        if window == self._window and plant.interval_s:
            return []
        levels_m = {name: t.level_m for name, t in plant.levels.items() if t.measured}
        whole = plant.interval_s and self._seconds >= _WINDOW_S / 2
        points = self._points(time, levels_m) if whole else []
        self._window, self._first_m = window, levels_m
        self._seconds = self._leaked_l = 0.0
        self._litres.clear()
        return points

    def _points(self, time: datetime, levels_m: Mapping[str, float]) -> list[Point]:
        seconds = self._seconds
        means = {signal: litres / seconds for signal, litres in self._litres.items()}
        points = []
        for zone, balance in self._balances.items():
            lps = float(balance.demand_lps(means, self._first_m, levels_m, seconds))
            # The model adds its leaks to this forecast, so they must not be in the history too.
            lps -= balance.leak_share * self._leaked_l / seconds
            points.append(
                Point("zone", zone, time - timedelta(seconds=seconds / 2), {"demand_lps": lps})
            )
        return points


def _flow_lps(snapshot: Snapshot, plant: PlantState, signal: Signal) -> float:
    if signal.group == "zones":
        return plant.demands_lps.get(signal.id, float("nan"))
    if signal in snapshot.values:
        return snapshot.values[signal]
    state = plant.actuators.get(signal.id)
    modelled = state and state.known and plant.prediction.is_accurate
    return plant.prediction.flow_lps.get(signal.id, float("nan")) if modelled else float("nan")
