"""Estimates the state of the plant from the last estimate, the readings and the model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from pumpwright.estimation.actuator_monitor import ActuatorContext, monitor_actuator
from pumpwright.estimation.actuator_state import ActuatorState
from pumpwright.estimation.delivery_vote import WaterSeen
from pumpwright.estimation.demand_meters import DemandMeters, believed_lps, follow_meters, other_lps
from pumpwright.estimation.level_validation import LevelEstimate, ScanInterval
from pumpwright.estimation.online_model import ModelInputs, OnlineModel, Prediction
from pumpwright.estimation.power_cut import follow_power
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.estimation.tank_level import follow_transmitters, tank_level
from pumpwright.estimation.water_loss import WaterLoss, follow_loss
from pumpwright.model.config import PlantConfig, TankConfig
from pumpwright.planning.plan import Plan
from pumpwright_adapters.signals import Signal

_UNMETERED_SHARE = 0.5  # of the forecast: how far real demand may be from it
_SAME_SPEED = 0.02
_FULL_SHARE = 0.03  # this near its roof, an altitude valve may be shut where the model has it open
_PRESSURE_ERROR_S = 3600.0
_MAX_SHORT_M = 15.0
_MAX_OVER_M = 3.0  # a sensor that reads high must not lower a zone's pressure much


@dataclass(frozen=True)
class PlantState:
    steady_s: float = 0.0
    interval_s: float = 0.0  # since the last scan; 0 after a gap
    levels: Mapping[str, LevelEstimate] = field(default_factory=dict)  # of tanks that were read
    actuators: Mapping[str, ActuatorState] = field(default_factory=dict)
    meters: DemandMeters = field(default_factory=dict)
    pressure_errors_m: Mapping[str, float] = field(default_factory=dict)  # measured less modelled
    prediction: Prediction = field(default_factory=Prediction)
    transmitters: Mapping[str, LevelEstimate] = field(default_factory=dict)  # by signal
    switches: Mapping[str, bool] = field(default_factory=dict)  # level switches, by signal
    losses: Mapping[str, WaterLoss] = field(default_factory=dict)  # by tank

    @property
    def levels_m(self) -> dict[str, float]:
        return {name: estimate.level_m for name, estimate in self.levels.items()}

    @property
    def demands_lps(self) -> dict[str, float]:
        return believed_lps(self.meters)


@dataclass(frozen=True)
class ControlContext:
    """What the estimator needs to know of control."""

    commands: Mapping[str, float]  # those in force, which the PLC obeys
    needed: Collection[str]  # the pumps that fill a low tank
    resets_s: Mapping[str, float]  # operators' resets, by "tanks.ID" or "pumps.ID"
    tanks_out: Collection[str]


def outvoted_signals(plant: PlantState) -> dict[Signal, str]:
    """The pumps' instruments that are doubted, and why."""
    return {
        Signal("pumps", name, key): f"says that the pump {'runs' if said else 'is stopped'}"
        " when the other evidence does not"
        for name, state in plant.actuators.items()
        for key, said in state.vote.doubted.items()
    }


def follows_on(config: PlantConfig, before: PlantState, snapshot: Snapshot) -> bool:
    """False after a gap between scans, in which anything may have happened."""
    return 0 < snapshot.steady_s - before.steady_s <= 3 * config.scan_s + 60


def estimate_state(
    config: PlantConfig,
    before: PlantState,
    snapshot: Snapshot,
    control: ControlContext,
    model: OnlineModel,
    plan: Plan | None,
) -> PlantState:
    is_continuous = follows_on(config, before, snapshot)
    interval_s = snapshot.steady_s - before.steady_s if is_continuous else 0.0
    actuators = _estimate_actuators(config, before, snapshot, control)
    meters = follow_meters(
        config, before.meters, snapshot, before.prediction, before.levels, before.interval_s
    )
    levels_m = {
        name: min(max(estimate.level_m, tank.floor_m), tank.roof_m)
        if (estimate := before.levels.get(name))
        else snapshot.values.get(tank.level, tank.initial_m)
        for name, tank in config.tanks.items()
    }
    likely, possible = _values(config, actuators)
    seen, other = (
        ModelInputs(likely, believed_lps(meters)),
        ModelInputs(possible, other_lps(meters)),
    )
    prediction = model.predict(snapshot, plan, levels_m, seen, other)
    known = all(state.known for state in actuators.values())
    errors_m = before.pressure_errors_m
    if known and config.nodes:
        errors_m = _pressure_errors_m(config, errors_m, snapshot, prediction, interval_s)
    plant = PlantState(snapshot.steady_s, interval_s, {}, actuators, meters, errors_m, prediction)
    return _with_levels(config, before, plant, snapshot, control)


def _values(
    config: PlantConfig, states: Mapping[str, ActuatorState]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each link's likely value, and its other possible one where feedback and command differ.

    The feedback is the likely one, unless it is outside the pump's range of speeds.
    """
    likely, possible = {}, {}
    for name, state in states.items():
        if (seen := state.effective) is None:
            continue
        actuator = config.actuators[name]
        meant = actuator.clamp(state.value or 0.0)
        likely[name] = possible[name] = seen
        if seen and meant and abs(meant - seen) > _SAME_SPEED:
            is_in_range = abs(actuator.clamp(seen) - seen) <= _SAME_SPEED
            (possible if is_in_range else likely)[name] = meant
    return likely, possible


def _estimate_actuators(
    config: PlantConfig, before: PlantState, snapshot: Snapshot, control: ControlContext
) -> Mapping[str, ActuatorState]:
    states = {}
    running_loops = {
        each.loop
        for name, each in config.actuators.items()
        if each.loop and name in before.actuators and before.actuators[name].effective
    }
    for name, actuator in config.actuators.items():
        state = before.actuators.get(name) or ActuatorState()
        level = before.levels.get(actuator.fills or "")
        water = WaterSeen(
            modelled_lps=before.prediction.flow_lps.get(name) if state.effective else None,
            seconds=before.interval_s if level and level.measured else 0.0,
            surprise_m=level.surprise_m if level and level.measured else None,
        )
        reset_s = control.resets_s.get(f"pumps.{name}", -math.inf)
        context = ActuatorContext(
            control.commands.get(name),
            name in control.needed,
            reset_s,
            water,
            actuator.loop in running_loops,
        )
        states[name] = monitor_actuator(config, actuator, state, snapshot, context)
    return follow_power(config, states, snapshot.steady_s)


def _with_levels(
    config: PlantConfig,
    before: PlantState,
    plant: PlantState,
    snapshot: Snapshot,
    control: ControlContext,
) -> PlantState:
    """A tank that is out of service has no level, and is read afresh when it returns."""
    levels, switches, losses = {}, {}, {}
    transmitters: dict[str, LevelEstimate] = {}
    any_shut = _any_shut(config, before)
    for name, tank in config.tanks.items():
        if name in control.tanks_out:
            continue
        interval = _interval(config, tank, before, plant, any_shut)
        reset_s = control.resets_s.get(f"tanks.{name}", -math.inf)
        own = follow_transmitters(
            tank, before.transmitters, before.switches, snapshot, interval, reset_s
        )
        transmitters |= own
        if estimate := tank_level(tank, own, before.levels.get(name), snapshot, interval):
            levels[name] = estimate
            loss = before.losses.get(name, WaterLoss())
            losses[name] = follow_loss(tank, loss, estimate, plant.steady_s)
        for switch in (each for each in tank.switches if each.signal in snapshot.values):
            switches[str(switch.signal)] = bool(snapshot.values[switch.signal])
    return replace(
        plant, levels=levels, transmitters=transmitters, switches=switches, losses=losses
    )


def _interval(
    config: PlantConfig, tank: TankConfig, before: PlantState, plant: PlantState, any_shut: bool
) -> ScanInterval:
    if not plant.interval_s:  # in a gap between scans, anything may have happened
        return ScanInterval(max(plant.steady_s - before.steady_s, 0.0), 0.0, False, False)
    prediction, moves = plant.prediction, config.influence.raising.get(tank.name, ())
    known = bool(prediction.inflow_lps) and all(plant.actuators[m.link].known for m in moves)
    is_followed = known and prediction.is_accurate
    m_per_lps = plant.interval_s / 1000 / tank.area_m2
    rise_m = prediction.inflow_lps.get(tank.name, 0.0) * m_per_lps
    disputed_m = prediction.disputed_lps.get(tank.name, 0.0) * m_per_lps
    unsure_m = abs(disputed_m)
    if any(meter.outvoted for meter in plant.meters.values()):
        # It may read anything at all, and must not make the guards act on a tank that is well.
        unsure_m = min(
            unsure_m, _UNMETERED_SHARE * sum(prediction.forecast_lps.values()) * m_per_lps
        )
    is_accurate = is_followed and not any_shut
    return ScanInterval(
        plant.interval_s, rise_m, known, is_accurate, disputed_m, unsure_m, is_followed
    )


def _any_shut(config: PlantConfig, plant: PlantState) -> bool:
    return any(
        tank.has_altitude_valve
        and name in plant.levels
        and plant.levels[name].level_m > tank.roof_m - _FULL_SHARE * tank.height_m
        for name, tank in config.tanks.items()
    )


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
