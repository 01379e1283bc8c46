"""One scan, told to the status page and to the historian."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from pumpwright.control.situation import Situation
from pumpwright.daemon.account import Totals
from pumpwright.daemon.audit import summary
from pumpwright.daemon.memory import Memory
from pumpwright.web import status as view
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.store.schema import SITE, Point, series_of

_COMMANDS = {"pump": "command_speed", "switch": "command_open", "prv": "command_setting_m"}
_series_of = cache(series_of)


@dataclass(frozen=True)
class Report:
    situation: Situation
    memory: Memory
    in_control: bool
    power_kw: Mapping[str, float]
    price_per_kwh: Mapping[str, float]
    forecast_lps: Mapping[str, float]
    totals: Totals
    plan_age_s: float | None
    health: view.ServiceHealth

    @property
    def savings(self) -> view.Savings:
        """Outside the spans that were compared, the baseline is what really happened."""
        ledger, totals = self.memory.ledger, self.totals
        if not totals.supplied_m3:
            return view.Savings(ledger.since, ledger.cost, ledger.energy_kwh)
        baseline = ledger.cost + totals.baseline_cost - totals.cost
        return view.Savings(ledger.since, ledger.cost, ledger.energy_kwh, baseline, totals.saving)


def status_of(report: Report) -> view.Status:
    situation, memory = report.situation, report.memory
    layout, orders, picture = situation.layout, situation.orders, memory.picture
    measured_m, demands_lps = _measured_m(report), picture.demands_lps
    commands = memory.decision.commands
    return view.Status(
        site=layout.site.name,
        time=situation.snapshot.time,
        mode=orders.mode,
        in_control=report.in_control,
        state=memory.decision.rung,
        summary=summary(orders, memory.decision)
        if report.in_control == memory.decision.in_control
        else "A write failed, so the heartbeat is withheld. If that lasts, the PLC takes over.",
        alarms=tuple(
            view.AlarmStatus(
                id, a.condition.severity, a.condition.message, a.raised, a.acknowledged
            )
            for id, a in memory.alarms.items()
            if a.raised
        ),
        overrides=tuple(
            view.OverrideStatus(o.id, o.effect, o.reason, o.end) for o in orders.overrides
        ),
        tanks={n: view.TankStatus(measured_m.get(n), *span) for n, span in orders.limits_m.items()},
        pumps={name: _pump(report, name) for name in layout.site.settings.pumps},
        valves={
            name: view.ValveStatus(
                valve.kind, commands[name].value, picture.duties[name].value, commands[name].cause
            )
            for name, valve in layout.site.settings.valves.items()
        },
        nodes={
            name: view.NodeStatus(situation.snapshot.values.get(signal), least_m)
            for name, (signal, least_m) in layout.nodes.items()
        },
        zones={
            zone: view.ZoneStatus(demands_lps.get(zone), report.forecast_lps.get(zone))
            for zone in layout.site.zones
        },
        leak_lps=picture.expected.leak_lps,
        savings=report.savings,
        service=report.health,
    )


def points_of(report: Report) -> Iterator[Point]:
    """A value that is not believed leaves a gap. No estimate is recorded as a level or a demand."""
    situation, memory = report.situation, report.memory
    layout, time = situation.layout, situation.snapshot.time
    fields: dict[tuple[str, str], dict[str, float | None]] = {}
    for signal, value in situation.snapshot.values.items():
        if signal and signal.name not in ("level", "demand") and (series := _series_of(signal)):
            fields.setdefault((series.measurement, series.id), {})[series.field] = value
    measured_m = _measured_m(report)
    for name, (low_m, high_m) in situation.orders.limits_m.items():
        limits = {"min_level_m": low_m, "max_level_m": high_m}
        fields["tank", name] = {"level_m": measured_m.get(name), **limits}
    for zone, demand_lps in memory.picture.demands_lps.items():
        fields["zone", zone] = {"demand_lps": demand_lps}
    for name, (_, least_m) in layout.nodes.items():
        fields.setdefault(("node", name), {})["min_pressure_m"] = least_m
    for name, actuator in layout.actuators.items():
        own = fields.setdefault(("pump" if actuator.kind == "pump" else "valve", name), {})
        own[_COMMANDS[actuator.kind]] = memory.decision.commands[name].value
        if actuator.kind == "pump":
            own["price_per_kwh"] = report.price_per_kwh.get(name)
            own["starts_24h"] = len(memory.picture.duties[name].starts_s)
            if actuator.power is None:  # calibration takes a pump's own series as measured
                own["power_kw"] = report.power_kw.get(name)
    for (measurement, id), own in fields.items():
        yield Point(measurement, id, time, own)
    yield Point("service", SITE, time, _service(report))


def _measured_m(report: Report) -> dict[str, float]:
    vessels, tracks = report.situation.layout.vessels, report.memory.picture.tracks
    return {name: t.level_m for name, t in tracks.items() if t.measured and vessels[name].level}


def _pump(report: Report, name: str) -> view.PumpStatus:
    duty, command = report.memory.picture.duties[name], report.memory.decision.commands[name]
    values = report.situation.snapshot.values
    return view.PumpStatus(
        command_speed=command.value,
        speed=values.get(Signal("pumps", name, "speed"), duty.value),
        flow_lps=values.get(Signal("pumps", name, "flow")),
        power_kw=report.power_kw.get(name),
        available=duty.fault is None,
        starts_24h=len(duty.starts_s),
        reason=command.cause,
    )


def _service(report: Report) -> dict[str, float | str | None]:
    memory, health, savings = report.memory, report.health, report.savings
    return {
        "mode": report.situation.orders.mode,
        "state": memory.decision.rung,
        "in_control": report.in_control,
        "alarms": sum(alarm.raised is not None for alarm in memory.alarms.values()),
        "overrides": len(report.situation.orders.overrides),
        "bad_signals": health.bad_signals,
        "scan_seconds": health.scan_seconds,
        "plan_age_seconds": report.plan_age_s,
        "store_mb": health.store_mb,
        "unsent_points": health.unsent_points,
        "refused_points": health.refused_points,
        "power_kw": sum(report.power_kw.values()) if report.power_kw else None,
        "leak_lps": memory.picture.expected.leak_lps,
        "energy_kwh": savings.energy_kwh,
        "cost": savings.cost,
        "baseline_cost": savings.baseline_cost,
        "saving": savings.saving,
    }
