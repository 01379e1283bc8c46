"""Estimates the state of the plant from the last estimate, the readings and the model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from pumpwright.estimation.actuator_monitor import ActuatorState, monitor_actuator
from pumpwright.estimation.level_validation import LevelEstimate, ScanInterval, estimate_level
from pumpwright.estimation.online_model import OnlineModel, Prediction
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import PlantConfig
from pumpwright.planning.plan import Plan
from pumpwright_adapters.signals import Signal

_FULL_SHARE = 0.03  # this near its roof, an altitude valve may be shut where the model has it open
_STUCK_METER_S, _IDLE_METER_S = 4 * 3600.0, 24 * 3600.0  # a small zone may draw nothing all night
_PRESSURE_ERROR_S = 3600.0
_MAX_SHORT_M, _MAX_OVER_M = (
    15.0,
    3.0,
)  # a sensor that reads high must not lower a zone's pressure much


@dataclass(frozen=True)
class DemandMeter:
    demand_lps: float
    changed_s: float
    stuck: bool = False


@dataclass(frozen=True)
class PlantState:
    steady_s: float = 0.0
    interval_s: float = 0.0  # since the last scan; 0 after a gap
    levels: Mapping[str, LevelEstimate] = field(
        default_factory=dict
    )  # of tanks that have been read
    actuators: Mapping[str, ActuatorState] = field(default_factory=dict)
    meters: Mapping[str, DemandMeter] = field(default_factory=dict)  # by zone, while it can be read
    pressure_errors_m: Mapping[str, float] = field(default_factory=dict)  # measured less modelled
    prediction: Prediction = field(default_factory=Prediction)

    @property
    def levels_m(self) -> dict[str, float]:
        return {name: estimate.level_m for name, estimate in self.levels.items()}

    @property
    def demands_lps(self) -> dict[str, float]:
        return _demands_lps(self.meters)


def follows_on(config: PlantConfig, before: PlantState, snapshot: Snapshot) -> bool:
    """False after a gap between scans, in which anything may have happened."""
    return 0 < snapshot.steady_s - before.steady_s <= 3 * config.scan_s + 60


def estimate_state(
    config: PlantConfig,
    before: PlantState,
    snapshot: Snapshot,
    last_commands: Mapping[str, float],
    needed: Collection[str],
    model: OnlineModel,
    plan: Plan | None,
) -> PlantState:
    """`last_commands` are those in force. `needed` are the pumps that fill a low tank."""
    interval_s = snapshot.steady_s - before.steady_s
    if interval_s and not follows_on(config, before, snapshot):
        interval_s, last_commands = 0.0, {}
        before = replace(before, levels=_doubts_only(config, before))
    actuators = {}
    for name, each in config.actuators.items():
        state, command = before.actuators.get(name) or ActuatorState(), last_commands.get(name)
        actuators[name] = monitor_actuator(config, each, state, snapshot, command, name in needed)
    meters = _meters(config, before.meters, snapshot)
    levels_m = {
        name: estimate.level_m
        if (estimate := before.levels.get(name))
        else snapshot.values.get(tank.level, tank.initial_m)
        for name, tank in config.tanks.items()
    }
    values = {
        name: state.effective for name, state in actuators.items() if state.effective is not None
    }
    prediction = model.predict(snapshot, plan, levels_m, values, _demands_lps(meters))
    known = all(state.known for state in actuators.values())
    errors_m = before.pressure_errors_m
    if known and config.nodes:
        errors_m = _pressure_errors_m(config, errors_m, snapshot, prediction, interval_s)
    levels = _estimate_levels(config, before, snapshot, prediction, interval_s, known)
    return PlantState(
        snapshot.steady_s, interval_s, levels, actuators, meters, errors_m, prediction
    )


def _doubts_only(config: PlantConfig, before: PlantState) -> dict[str, LevelEstimate]:
    """After a gap no estimate holds, though a sensor that was frozen may be so still."""
    return {
        name: estimate
        for name, estimate in before.levels.items()
        if name in config.tanks and (estimate.frozen or config.tanks[name].level is None)
    }


def _estimate_levels(
    config: PlantConfig,
    before: PlantState,
    snapshot: Snapshot,
    prediction: Prediction,
    interval_s: float,
    known: bool,
) -> dict[str, LevelEstimate]:
    is_accurate = known and prediction.is_accurate and not _any_shut(config, before)
    bridge_s = config.site.settings.control.bridge_minutes * 60
    levels = {}
    for name, tank in config.tanks.items():
        rise_m = prediction.inflow_lps.get(name, 0.0) / 1000 * interval_s / tank.area_m2
        interval = ScanInterval(interval_s, rise_m, known, is_accurate)
        if estimate := estimate_level(tank, before.levels.get(name), snapshot, interval, bridge_s):
            levels[name] = estimate
    return levels


def _any_shut(config: PlantConfig, plant: PlantState) -> bool:
    return any(
        tank.has_altitude_valve
        and name in plant.levels
        and plant.levels[name].level_m > tank.roof_m - _FULL_SHARE * tank.height_m
        for name, tank in config.tanks.items()
    )


def _meters(
    config: PlantConfig, before: Mapping[str, DemandMeter], snapshot: Snapshot
) -> dict[str, DemandMeter]:
    meters, now_s = {}, snapshot.steady_s
    for zone in config.site.zones:
        if (lps := snapshot.values.get(Signal("zones", zone, "demand"))) is not None:
            last, lps = before.get(zone), max(lps, 0.0)
            changed_s = last.changed_s if last and last.demand_lps == lps else now_s
            stuck = now_s - changed_s > (_STUCK_METER_S if lps else _IDLE_METER_S)
            meters[zone] = DemandMeter(lps, changed_s, stuck and zone not in config.steady_zones)
    return meters


def _demands_lps(meters: Mapping[str, DemandMeter]) -> dict[str, float]:
    return {zone: meter.demand_lps for zone, meter in meters.items() if not meter.stuck}


def _pressure_errors_m(
    config: PlantConfig,
    before: Mapping[str, float],
    snapshot: Snapshot,
    prediction: Prediction,
    interval_s: float,
) -> dict[str, float]:
    """Running means. A node that is not read keeps its last."""
    errors_m = {node: error_m for node, error_m in before.items() if node in config.nodes}
    share = 1 - math.exp(-interval_s / _PRESSURE_ERROR_S)
    for node, (signal, _) in config.nodes.items():
        if signal in snapshot.values and node in prediction.pressure_m:
            error_m = snapshot.values[signal] - prediction.pressure_m[node]
            error_m = min(max(error_m, -_MAX_SHORT_M), _MAX_OVER_M)
            last_m = errors_m.get(node, min(error_m, 0.0))
            # The bias filter follows falling pressure four times as fast as rising pressure.
            pace = min(4 * share, 1.0) if error_m < last_m else share
            errors_m[node] = last_m + pace * (error_m - last_m)
    return errors_m
