"""Keeps each zone's history of demand, and forecasts from it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from pumpwright.control.alarms import Condition
from pumpwright.control.situation import Situation
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.ports import Forecaster
from pumpwright.forecasting.balance import Balance, zone_balances
from pumpwright.forecasting.forecast import Forecast
from pumpwright.forecasting.weather_file import site_weather
from pumpwright.forecasting.zones import HISTORY_HOURS, forecast_zone
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.store.database import StoreError
from pumpwright_adapters.store.schema import Point, Series

_HOUR = timedelta(hours=1)
_WINDOW_S = 900  # shorter, and the noise of the levels would swamp the balance


def top_of_hour(site: Site, time: datetime) -> datetime:
    return time.astimezone(site.timezone).replace(minute=0, second=0, microsecond=0).astimezone(UTC)


class Balances:
    """The demand of zones with no meter. For a pump with none, the model's flow serves."""

    def __init__(self, site: Site) -> None:
        measured = {*site.tags, *(Signal("pumps", name, "flow") for name in site.settings.pumps)}
        self._balances = {
            zone: balance
            for zone, balance in zone_balances(site, measured).items()
            if isinstance(balance, Balance) and Signal("zones", zone, "demand") not in site.tags
        }
        self._flows = list(dict.fromkeys(s for b in self._balances.values() for s in b.flows))
        total = len(site.network.consumers) or 1
        # The model adds its leaks to whatever is forecast, so they must not be in the history too.
        leaky = site.network.has_leaks or bool(site.model.adjustments.added_leaks)
        self._leak_shares = {z: leaky * len(site.zones[z]) / total for z in self._balances}
        self._window = -1
        self._seconds = self._leaked_l = 0.0
        self._litres: defaultdict[Signal, float] = defaultdict(float)
        self._first_m: Mapping[str, float] = {}

    def add(self, situation: Situation) -> list[Point]:
        """A point for each zone, whenever a window closes."""
        if not self._balances:
            return []
        picture, time = situation.picture, situation.snapshot.time
        for signal in self._flows:
            self._litres[signal] += _flow_lps(situation, signal) * picture.interval_s
        self._leaked_l += (picture.expected.leak_lps or 0.0) * picture.interval_s
        self._seconds += picture.interval_s
        window = int(time.timestamp() // _WINDOW_S)
        if window == self._window and picture.interval_s:
            return []
        levels_m = {name: t.level_m for name, t in picture.tracks.items() if t.fault is None}
        whole = picture.interval_s and self._seconds >= _WINDOW_S / 2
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
            lps -= self._leak_shares[zone] * self._leaked_l / seconds
            points.append(
                Point("zone", zone, time - timedelta(seconds=seconds / 2), {"demand_lps": lps})
            )
        return points


def _flow_lps(situation: Situation, signal: Signal) -> float:
    picture = situation.picture
    if signal.group == "zones":
        return picture.demands_lps.get(signal.id, float("nan"))
    if signal in situation.snapshot.values:
        return situation.snapshot.values[signal]
    duty = picture.duties.get(signal.id)
    modelled = duty and duty.known and picture.expected.close
    return picture.expected.flow_lps.get(signal.id, float("nan")) if modelled else float("nan")


class Forecasts:
    def __init__(self, journal: Journal, forecaster: Forecaster | None) -> None:
        self._journal, self._forecaster = journal, forecaster or self._by_default
        self._made_for: tuple[Site, datetime] | None = None
        self.latest: Mapping[str, Forecast] = {}
        self.fault: Condition | None = None

    def at(self, site: Site, time: datetime) -> Mapping[str, Forecast]:
        """Made once an hour, since that is how often the history grows."""
        start = top_of_hour(site, time)
        if not self._made_for or self._made_for[0] is not site or self._made_for[1] != start:
            self.fault = None
            self.latest = {
                zone: self._forecaster(site, zone, self._history(zone, start), start)
                for zone in site.zones
            }
            self._made_for = site, start
        return self.latest

    def now_lps(self, time: datetime, *, high: bool = False) -> dict[str, float]:
        return {
            zone: (forecast.high if high else forecast.mean)[hour]
            for zone, forecast in self.latest.items()
            if 0 <= (hour := (time - forecast.start) // _HOUR) < len(forecast.mean)
        }

    def _history(self, zone: str, end: datetime) -> list[float | None]:
        series = Series("zone", zone, "demand_lps")
        try:
            return self._journal.store.means(series, end - HISTORY_HOURS * _HOUR, end)
        except StoreError as error:
            self._warn(f"The history cannot be read ({error}), so forecasts are the model's own.")
            return []

    def _by_default(
        self, site: Site, zone: str, history: Sequence[float | None], start: datetime
    ) -> Forecast:
        try:
            weather = site_weather(site)
        except InputError as error:
            self._warn(f"Forecasts go without the weather. {error}")
            weather = None
        return forecast_zone(site, zone, history, start, weather)

    def _warn(self, message: str) -> None:
        self.fault = Condition("forecast", "warning", message, clear_s=0)
