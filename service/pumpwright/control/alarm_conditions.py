"""What is wrong with the plant at this scan, in an operator's words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from pumpwright.control.alarms import Condition, Severity
from pumpwright.control.decide import Decision
from pumpwright.control.fallback import ControlSource, Handback, HandbackCause
from pumpwright.control.inputs import ControlInputs
from pumpwright.control.level_guard import Urgency
from pumpwright.control.pressure_guard import LOW_BY_M
from pumpwright.estimation.actuator_monitor import ActuatorFault
from pumpwright.estimation.level_validation import IMBALANCE
from pumpwright_adapters.signals import Signal

_GLITCH_S = 10.0
_BURST_FACTOR, _BURST_S = 1.4, 900.0  # times the top of the forecast's band
_FAULT_MESSAGES: Mapping[ActuatorFault, str] = {
    "unavailable": "is tripped or in local mode. Reset it, or switch it to remote",
    "unreachable": "gives no answer. Check its power and its link",
    "not delivering": "was told to run and does not deliver. It is tried again from time to time."
    " Check its drive, its valves and its meters",
    "uncommanded": "runs though it is told to stop. Check whether it is in local mode",
    "write failed": "does not accept commands. They are tried again from time to time."
    " Check that its tags can be written, and that nothing else writes them",
}


def plant_conditions(
    inputs: ControlInputs, decision: Decision, forecast_high_lps: Mapping[str, float]
) -> Iterator[Condition]:
    """`forecast_high_lps` is the top of each zone's forecast for this hour."""
    yield from _fallback(inputs, decision)
    yield from _tags(inputs)
    yield from _sensors(inputs)
    yield from _equipment(inputs)
    yield from _levels(inputs, decision)
    yield from _pressures(inputs, decision)
    yield from _bursts(inputs, forecast_high_lps)


def _fallback(inputs: ControlInputs, decision: Decision) -> Iterator[Condition]:
    if inputs.overrides.mode == "auto" and decision.handback == Handback(
        HandbackCause.PERMIT_WITHDRAWN
    ):
        message = "The permit is withdrawn, so the PLC is in control. Give it again when ready."
        yield Condition("permit", "warning", message, clear_s=0)
    elif inputs.overrides.mode == "auto" and decision.handback:
        message = (
            f"Control is handed back to the PLC, because {decision.handback}. See that the PLC"
            " runs the plant. Pumpwright takes over again once the cause is corrected."
        )
        yield Condition("handed_back", "critical", message, _GLITCH_S)
    elif decision.source is ControlSource.LEVEL_RULES:
        message = (
            "There is no plan, so pumps follow plain level rules and no price counts."
            " See the log for why the planner fails."
        )
        yield Condition("level_rules", "critical", message)


def _tags(inputs: ControlInputs) -> Iterator[Condition]:
    """A connection that is down is one alarm, however many tags it has."""
    snapshot, tags = inputs.snapshot, inputs.config.site.tags
    silent: defaultdict[str, list[Signal]] = defaultdict(list)
    for signal, fault in snapshot.faults.items():
        if snapshot.silent(signal):
            silent[tags[signal].via].append(signal)
        elif signal.name != "level" or signal.id not in inputs.plant.levels:
            message = f"{signal} {fault}, and is not used. Check the instrument and its tag."
            yield Condition(f"sensor.{signal}", "warning", message, _GLITCH_S)
    for via, signals in silent.items():
        message = (
            f"Connection {via} {snapshot.faults[signals[0]]} for {len(signals)} of its tags."
            " Check the network and the device. It reconnects by itself."
        )
        yield Condition(f"link.{via}", "critical", message, _GLITCH_S)


def _sensors(inputs: ControlInputs) -> Iterator[Condition]:
    minutes = inputs.config.site.settings.control.bridge_minutes
    for name, estimate in inputs.plant.levels.items():
        signal = inputs.config.tanks[name].level
        if estimate.fault and not inputs.snapshot.silent(signal):
            remedy = "Check the sensor"
            if estimate.fault == IMBALANCE and estimate.level_m < estimate.balance_m:
                remedy = "Look for a burst main or a pump that does not deliver; check the sensor"
            message = (
                f"The level of {name} {estimate.fault}. It is bridged with an estimate for up to"
                f" {minutes:g} minutes. {remedy}."
            )
            yield Condition(f"sensor.{signal}", "warning", message, _GLITCH_S)
    for zone, meter in inputs.plant.meters.items():
        if meter.stuck:
            message = f"The demand of {zone} is frozen, so the forecast is used. Check the meter."
            yield Condition(f"sensor.zones.{zone}.demand", "warning", message)


def _equipment(inputs: ControlInputs) -> Iterator[Condition]:
    for name, state in inputs.plant.actuators.items():
        fault, held = state.fault or state.suspect, inputs.overrides.held.get(name)
        explained = fault == "unreachable" and not inputs.snapshot.values
        if fault and not explained and not (held and held.out_of_service and not state.value):
            is_pump = inputs.config.actuators[name].kind == "pump"
            detail = f" ({state.detail})" if fault == "write failed" else ""
            noun = "Pump" if is_pump else "Valve"
            message = f"{noun} {name} {_FAULT_MESSAGES[fault]}{detail}. Plans work around it."
            yield Condition(f"pump.{name}" if is_pump else f"valve.{name}", "warning", message)


def _levels(inputs: ControlInputs, decision: Decision) -> Iterator[Condition]:
    for name, guard in decision.guards.items():
        if guard.urgency:
            severity: Severity = "critical" if guard.urgency == Urgency.CRITICAL else "warning"
            limit_m = inputs.overrides.limits_m[name][guard.side == "high"]
            acting = " The level guard is acting." if decision.in_control and guard.links else ""
            remedy = (
                "Check for a burst main, failed pumps, and overrides that hold pumps off"
                if guard.side == "low"
                else "Check for pumps in local mode, and overrides that hold pumps running"
            )
            message = (
                f"Tank {name} is {guard.side}: {inputs.plant.levels[name].level_m:.2f} m,"
                f" against a limit of {limit_m:g} m.{acting} {remedy}."
            )
            yield Condition(f"level.{name}.{guard.side}", severity, message)


def _pressures(inputs: ControlInputs, decision: Decision) -> Iterator[Condition]:
    for node, (signal, min_m) in inputs.config.nodes.items():
        pressure_m = inputs.snapshot.values.get(signal)
        if pressure_m is not None and pressure_m < min_m - LOW_BY_M:
            acting = " The pressure guard is acting." * (
                decision.in_control and bool(decision.pressure_guards)
            )
            message = (
                f"Pressure at {node} is low: {pressure_m:.1f} m, against a limit of {min_m:g} m."
                f"{acting} Check for a burst main, a shut valve or a failed booster."
            )
            yield Condition(f"pressure.{node}", "critical", message, 60.0, clear_s=300.0)


def _bursts(inputs: ControlInputs, forecast_high_lps: Mapping[str, float]) -> Iterator[Condition]:
    for zone, demand_lps in inputs.plant.demands_lps.items():
        max_lps = forecast_high_lps.get(zone)
        if max_lps and demand_lps > _BURST_FACTOR * max_lps + 1:
            message = (
                f"Zone {zone} draws {demand_lps:.0f} L/s, where at most {max_lps:.0f} L/s was"
                " forecast. Look for a burst main."
            )
            yield Condition(f"demand.{zone}", "warning", message, _BURST_S, clear_s=_BURST_S)
