"""What is wrong with the plant at this scan, in an operator's words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from pumpwright.control.alarms import Condition, Severity
from pumpwright.control.decide import Decision
from pumpwright.control.duties import Trouble
from pumpwright.control.ladder import NO_PERMIT
from pumpwright.control.level_guard import Urgency
from pumpwright.control.levels import AT_ODDS
from pumpwright.control.pressure_guard import LOW_BY_M
from pumpwright.control.situation import Situation
from pumpwright_adapters.signals import Signal

_GLITCH_S = 10.0
_BURST_FACTOR, _BURST_S = 1.4, 900.0  # times the top of the forecast's band
_TROUBLES: Mapping[Trouble, str] = {
    "unavailable": "is tripped or in local mode. Reset it, or switch it to remote",
    "unreachable": "gives no answer. Check its power and its link",
    "not delivering": "was told to run and does not deliver. It is tried again from time to time."
    " Check its drive, its valves and its meters",
    "uncommanded": "runs though it is told to stop. Check whether it is in local mode",
    "deaf": "does not take commands. They are tried again from time to time."
    " Check that its tags can be written, and that nothing else writes them",
}


def plant_conditions(
    situation: Situation, decision: Decision, usual_most_lps: Mapping[str, float]
) -> Iterator[Condition]:
    """`usual_most_lps` is the top of each zone's forecast for this hour."""
    yield from _ladder(situation, decision)
    yield from _tags(situation)
    yield from _sensors(situation)
    yield from _equipment(situation)
    yield from _levels(situation, decision)
    yield from _pressures(situation, decision)
    yield from _bursts(situation, usual_most_lps)


def _ladder(situation: Situation, decision: Decision) -> Iterator[Condition]:
    if situation.orders.mode == "auto" and decision.hindrance == NO_PERMIT:
        message = "The permit is withdrawn, so the PLC is in control. Give it again when ready."
        yield Condition("permit", "warning", message, clear_s=0)
    elif situation.orders.mode == "auto" and decision.hindrance:
        message = (
            f"Control is handed back to the PLC, because {decision.hindrance}. See that the PLC"
            " runs the plant. Pumpwright takes over again once the cause is mended."
        )
        yield Condition("handed_back", "critical", message, _GLITCH_S)
    elif decision.rung == "level_rules":
        message = (
            "There is no plan, so pumps follow plain level rules and no price counts."
            " See the log for why the planner fails."
        )
        yield Condition("level_rules", "critical", message)


def _tags(situation: Situation) -> Iterator[Condition]:
    """A connection that is down is one alarm, however many tags it has."""
    snapshot, tags = situation.snapshot, situation.layout.site.tags
    silent: defaultdict[str, list[Signal]] = defaultdict(list)
    for signal, fault in snapshot.faults.items():
        if snapshot.silent(signal):
            silent[tags[signal].via].append(signal)
        elif signal.name != "level" or signal.id not in situation.picture.tracks:
            message = f"{signal} {fault}, and is not used. Check the instrument and its tag."
            yield Condition(f"sensor.{signal}", "warning", message, _GLITCH_S)
    for via, signals in silent.items():
        message = (
            f"Connection {via} {snapshot.faults[signals[0]]} for {len(signals)} of its tags."
            " Check the network and the device. It reconnects by itself."
        )
        yield Condition(f"link.{via}", "critical", message, _GLITCH_S)


def _sensors(situation: Situation) -> Iterator[Condition]:
    minutes = situation.layout.site.settings.control.bridge_minutes
    for name, track in situation.picture.tracks.items():
        signal = situation.layout.vessels[name].level
        if track.fault and not situation.snapshot.silent(signal):
            remedy = "Check the sensor"
            if track.fault == AT_ODDS and track.level_m < track.balance_m:
                remedy = "Look for a burst main or a pump that does not deliver; check the sensor"
            message = (
                f"The level of {name} {track.fault}. It is bridged with an estimate for up to"
                f" {minutes:g} minutes. {remedy}."
            )
            yield Condition(f"sensor.{signal}", "warning", message, _GLITCH_S)
    for zone, meter in situation.picture.meters.items():
        if meter.stuck:
            message = f"The demand of {zone} is frozen, so the forecast stands in. Check the meter."
            yield Condition(f"sensor.zones.{zone}.demand", "warning", message)


def _equipment(situation: Situation) -> Iterator[Condition]:
    for name, duty in situation.picture.duties.items():
        trouble, held = duty.fault or duty.suspect, situation.orders.held.get(name)
        explained = trouble == "unreachable" and not situation.snapshot.values
        if trouble and not explained and not (held and held.out_of_service and not duty.value):
            is_pump = situation.layout.actuators[name].kind == "pump"
            detail = f" ({duty.detail})" if trouble == "deaf" else ""
            noun = "Pump" if is_pump else "Valve"
            message = f"{noun} {name} {_TROUBLES[trouble]}{detail}. Plans work around it."
            yield Condition(f"pump.{name}" if is_pump else f"valve.{name}", "warning", message)


def _levels(situation: Situation, decision: Decision) -> Iterator[Condition]:
    for name, guard in decision.guards.items():
        if guard.urgency:
            severity: Severity = "critical" if guard.urgency == Urgency.CRITICAL else "warning"
            limit_m = situation.orders.limits_m[name][guard.side == "high"]
            acting = " The level guard is acting." if decision.in_control and guard.links else ""
            remedy = (
                "Check for a burst main, failed pumps, and overrides that hold pumps off"
                if guard.side == "low"
                else "Check for pumps in local mode, and overrides that hold pumps running"
            )
            message = (
                f"Tank {name} is {guard.side}: {situation.picture.tracks[name].level_m:.2f} m,"
                f" against a limit of {limit_m:g} m.{acting} {remedy}."
            )
            yield Condition(f"level.{name}.{guard.side}", severity, message)


def _pressures(situation: Situation, decision: Decision) -> Iterator[Condition]:
    for node, (signal, least_m) in situation.layout.nodes.items():
        pressure_m = situation.snapshot.values.get(signal)
        if pressure_m is not None and pressure_m < least_m - LOW_BY_M:
            acting = " The pressure guard is acting." * (
                decision.in_control and bool(decision.floors)
            )
            message = (
                f"Pressure at {node} is low: {pressure_m:.1f} m, against a limit of {least_m:g} m."
                f"{acting} Check for a burst main, a shut valve or a failed booster."
            )
            yield Condition(f"pressure.{node}", "critical", message, 60.0, clear_s=300.0)


def _bursts(situation: Situation, usual_most_lps: Mapping[str, float]) -> Iterator[Condition]:
    for zone, demand_lps in situation.picture.demands_lps.items():
        most_lps = usual_most_lps.get(zone)
        if most_lps and demand_lps > _BURST_FACTOR * most_lps + 1:
            message = (
                f"Zone {zone} draws {demand_lps:.0f} L/s, where at most {most_lps:.0f} L/s was"
                " forecast. Look for a burst main."
            )
            yield Condition(f"demand.{zone}", "warning", message, _BURST_S, clear_s=_BURST_S)
