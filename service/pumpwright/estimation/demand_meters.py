"""Whether to believe each zone's demand meter. The forecast and the tanks vote.

A meter that is far from the forecast is disputed. The model is then solved both ways, and the tank
that differs most between the two shows which is right. So a failed meter is not taken for a failed
level transmitter, and forecasts leave out what it read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from pumpwright.estimation.level_validation import LevelEstimate
from pumpwright.estimation.online_model import Prediction
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import PlantConfig
from pumpwright_adapters.signals import Signal

_STUCK_S, _IDLE_S = 4 * 3600.0, 24 * 3600.0  # a small zone may draw nothing all night
_USUAL_SHARE = 0.25  # of the forecast: real demand is seldom further from it
_TELLING_SHARE, _MIN_TELLING_M = 0.04, 0.1  # of a tank's height: a rise that noise cannot hide
_MAJORITY = 0.7  # of that rise: the tank must side clearly with the other demand


@dataclass(frozen=True)
class DemandMeter:
    demand_lps: float
    changed_s: float
    stuck: bool = False
    disputed_s: float | None = None  # since when it has been far from the forecast
    outvoted: bool = False
    expected_m: float = 0.0  # since the last vote: the extra rise that the other demand would make
    seen_m: float = 0.0  # and the extra rise that was reported

    @property
    def fault(self) -> str | None:
        if self.outvoted:
            return "disagrees with the tanks and the forecast"
        return "is frozen" if self.stuck else None


DemandMeters = Mapping[str, DemandMeter]
"""By zone, while it can be read or is outvoted."""


def follow_meters(
    config: PlantConfig,
    before: DemandMeters,
    snapshot: Snapshot,
    prediction: Prediction,
    levels: Mapping[str, LevelEstimate],
    interval_s: float,
) -> DemandMeters:
    """`prediction`, `levels` and `interval_s` are the last scan's."""
    meters: dict[str, DemandMeter] = {}
    now_s = snapshot.steady_s
    for zone in config.site.zones:
        last = before.get(zone)
        if (lps := snapshot.values.get(Signal("zones", zone, "demand"))) is None:
            meters |= {zone: last} if last and last.outvoted else {}
            continue
        lps = max(lps, 0.0)
        changed_s = last.changed_s if last and last.demand_lps == lps else now_s
        stuck = now_s - changed_s > (_STUCK_S if lps else _IDLE_S)
        meter = DemandMeter(lps, changed_s, stuck and zone not in config.steady_zones)
        forecast_lps = prediction.forecast_lps.get(zone, lps)
        if not meter.stuck and abs(lps - forecast_lps) > _USUAL_SHARE * forecast_lps:
            meter = replace(last or meter, demand_lps=lps, changed_s=changed_s, stuck=False)
            meter = replace(meter, disputed_s=now_s) if meter.disputed_s is None else meter
            meter = _ask_tank(config, meter, prediction, levels, interval_s)
        meters[zone] = meter
    return meters


def believed_lps(meters: DemandMeters) -> dict[str, float]:
    return {zone: meter.demand_lps for zone, meter in meters.items() if not meter.fault}


def other_lps(meters: DemandMeters) -> dict[str, float]:
    """The readings that would be believed if each dispute went the other way."""
    return {
        zone: meter.demand_lps
        for zone, meter in meters.items()
        if (not meter.fault if meter.disputed_s is None else meter.outvoted)
    }


def _ask_tank(
    config: PlantConfig,
    meter: DemandMeter,
    prediction: Prediction,
    levels: Mapping[str, LevelEstimate],
    interval_s: float,
) -> DemandMeter:
    rises_m = {
        name: lps / 1000 * interval_s / config.tanks[name].area_m2
        for name, lps in prediction.disputed_lps.items()
        if name in levels and name in config.tanks and levels[name].measured
    }
    if not (rises_m and prediction.is_accurate):
        return meter
    name = max(rises_m, key=lambda tank: abs(rises_m[tank]))
    surprise_m = levels[name].surprise_m
    expected_m = meter.expected_m + abs(rises_m[name])
    seen_m = meter.seen_m + (surprise_m or 0.0) * (1 if rises_m[name] > 0 else -1)
    telling_m = max(_TELLING_SHARE * config.tanks[name].height_m, _MIN_TELLING_M)
    if surprise_m is None or expected_m < telling_m:
        return replace(meter, expected_m=expected_m, seen_m=seen_m)
    is_overturned = seen_m > _MAJORITY * expected_m
    return replace(meter, outvoted=meter.outvoted != is_overturned, expected_m=0.0, seen_m=0.0)
