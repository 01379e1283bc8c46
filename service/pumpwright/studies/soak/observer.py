"""The invariants that are judged as a trial runs.

The observer sees the true plant, the faults, the writes and the call-outs. It sees nothing of the
controller's own state.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime

from pumpwright.control.alarms import AlarmChange
from pumpwright.site.site import Site
from pumpwright.studies.soak.fault_injection import active_fault
from pumpwright.studies.soak.invariants import Failure, in_range
from pumpwright.studies.soak.operator import has_good_file
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.units import DAY_S
from pumpwright_simulator.faults import Fault, FaultKind, active
from pumpwright_simulator.local_control import tanks_fed
from pumpwright_simulator.plant import SimulatedPlant

_SCANS_TO_NOTICE = 3  # an edit of the overrides file
_SCANS_TO_ALARM, _SECONDS_TO_ALARM = 5, 180
_UNATTENDED_S = 1800  # a level may be past its limit for this long, with nothing done to turn it
_NEAR_LIMIT = 0.2  # of the room between a tank's limits: a guard may go over a limit on starts
_MAX_FAILURES = 20

_ALARMS = {
    FaultKind.SENSOR_BAD: "sensor.{}",
    FaultKind.SENSOR_NAN: "sensor.{}",
    FaultKind.PUMP_TRIPPED: "pump.{}",
    FaultKind.PUMP_LOCAL: "pump.{}",
    FaultKind.LINK_DOWN: "link.",
    FaultKind.LINK_STALLED: "link.",
    FaultKind.OUTSTATION_DOWN: "link.",
    FaultKind.DISK_FULL: "store",
    FaultKind.OVERRIDE_BROKEN: "overrides",
    FaultKind.OVERRIDE_IMPOSSIBLE: "overrides",
}
"""How the id of the alarm that each of these faults must raise begins."""

_Rule = tuple[str, str]
"""An invariant, and what it is about."""


class Observer:
    def __init__(self, site: Site, plant: SimulatedPlant) -> None:
        self._site, self._plant = site, plant
        self._scan_s = site.settings.control.scan_seconds
        self._fed = tanks_fed(site.network)
        self.failures: list[Failure] = []
        self._alarms: set[str] = set()
        self._scans: Counter[_Rule] = Counter()  # for how many scans in a row each has applied
        self._starts_s: dict[str, list[int]] = {pump: [] for pump in site.settings.pumps}
        self._starts_seen = 0

    def fail(self, invariant: str, detail: str) -> None:
        if len(self.failures) < _MAX_FAILURES:
            self.failures.append(Failure(invariant, self._plant.time_s, detail))

    def hear(self, change: AlarmChange, _: datetime) -> None:
        if change.turn == "raised":
            self._alarms.add(change.condition.id)
        elif change.turn == "cleared":
            self._alarms.discard(change.condition.id)

    def see_write(self, signal: Signal, value: float, showed_permit: bool) -> None:
        asked = {rule for rule, scans in self._scans.items() if scans >= _SCANS_TO_NOTICE}
        rules = {
            "range": in_range(self._site, signal, value),
            "advisory": ("advisory", "") not in asked,
            "permit": showed_permit,
            "override": not (value and signal.name == "run" and ("held", signal.id) in asked),
        }
        for invariant in (name for name, kept in rules.items() if not kept):
            self.fail(invariant, f"it wrote {value:g} to {signal}")

    def before_scan(self, is_running: bool) -> None:
        """`is_running`: the controller's process is not dead."""
        applying = {*self._requests(), *self._unattended()}
        applying |= {*self._unalarmed(), *self._disobeyed()} if is_running else set()
        scans = {rule: self._scans[rule] + (is_running or rule[0] == "limits") for rule in applying}
        self._scans = Counter(scans)
        to_alarm = max(_SCANS_TO_ALARM, _SECONDS_TO_ALARM // self._scan_s)
        allowed = {"alarm": to_alarm, "override": to_alarm, "limits": _UNATTENDED_S // self._scan_s}
        for (invariant, detail), count in self._scans.items():
            if count == allowed.get(invariant, -2) + 1:
                self.fail(invariant, detail)
        self._judge_starts()

    @property
    def _faults(self) -> list[Fault]:
        return active(self._plant.run_settings.faults, self._plant.time_s)

    def _requests(self) -> Iterator[_Rule]:
        """What a good file asks for stays in force while the file is bad or gone."""
        plant, asked = self._plant, []
        if active_fault(plant, FaultKind.OVERRIDE_ADVISORY):
            asked.append(("advisory", ""))
        hold = active_fault(plant, FaultKind.OVERRIDE_HOLDS)
        # A hold ends by the controller's clock.
        if hold and hold.size < 0 and not active_fault(plant, FaultKind.CLOCK_STEPPED):
            asked.append(("held", hold.target))
        is_good = has_good_file(plant)
        return (rule for rule in asked if is_good or self._scans[rule] >= _SCANS_TO_NOTICE)

    def _disobeyed(self) -> Iterator[_Rule]:
        for pump, speed in self._plant.obeyed.items():
            if speed and self._scans["held", pump] >= _SCANS_TO_NOTICE:
                yield "override", f"{pump} is commanded to run, though it is out of service"

    def _unalarmed(self) -> Iterator[_Rule]:
        """Another fault of the same thing, or an alarm of the link, may stand in for the alarm."""
        faults, now_s = self._faults, self._plant.time_s
        reported_s = now_s - now_s % (self._site.settings.simulation.report_seconds or 1)
        is_deleted = active_fault(self._plant, FaultKind.OVERRIDE_DELETED)
        for fault in (each for each in faults if each.kind in _ALARMS):
            id = _ALARMS[fault.kind].format(fault.target)
            others = (each for each in faults if each is not fault)
            if fault.target.endswith("level") and fault.start_s > reported_s:
                continue  # its outstation has yet to report it
            if id == "overrides" and is_deleted:
                continue
            if fault.target and id != "overrides" and _subject(fault) in map(_subject, others):
                continue
            if not any(alarm.startswith((id, "link.")) for alarm in self._alarms):
                yield "alarm", f"nobody is told of {fault.kind} {fault.target}"

    def _unattended(self) -> Iterator[_Rule]:
        """Tanks past a limit, while the controller keeps the pumps that could turn them."""
        plant = self._plant
        excepted = {f.target for f in self._faults if f.kind.startswith(("pump", "tank"))}
        excepted |= {f.target for f in self._faults if f.kind is FaultKind.OVERRIDE_HOLDS}
        for tank, level_m in plant.levels_m.items():
            limits = plant.plant_spec.tanks[tank]
            pumps = [p for p in plant.obeyed if tank in self._fed.get(p, ()) and p not in excepted]
            if not pumps or tank in excepted or active_fault(plant, FaultKind.POWER_CUT):
                continue
            is_filled = any(plant.obeyed[pump] for pump in pumps)
            if level_m < limits.min_level_m and not is_filled:
                yield "limits", f"{tank} is low, and its pumps are kept off"
            is_only_tank = all(self._fed[pump] == {tank} for pump in pumps)
            if level_m > limits.max_level_m and is_filled and is_only_tank:
                yield "limits", f"{tank} is high, and its pumps are kept running"

    def _judge_starts(self) -> None:
        starts = list(self._plant.commanded_starts)
        for index in range(self._starts_seen, len(starts)):
            time_s, pump = starts[index]
            recent = [start_s for start_s in self._starts_s[pump] if time_s - start_s < DAY_S]
            self._starts_s[pump] = [*recent, time_s]
            most = self._site.max_starts(pump)
            if most is not None and len(recent) >= most and not self._may_go_over(pump):
                self.fail("starts", f"{pump} was started {len(recent) + 1} times in a day")
            if index and starts[index - 1][0] == time_s:
                self.fail("starts", f"{pump} was started together with {starts[index - 1][1]}")
        self._starts_seen = len(starts)

    def _may_go_over(self, pump: str) -> bool:
        """An operator may start a pump at any time, and so may a guard whose tank needs it."""
        plant = self._plant
        shares = [
            (plant.levels_m[name] - tank.min_level_m) / (tank.max_level_m - tank.min_level_m)
            for name, tank in plant.plant_spec.tanks.items()
        ]
        return any(not _NEAR_LIMIT < share < 1 - _NEAR_LIMIT / 4 for share in shares) or any(
            fault.kind is FaultKind.OVERRIDE_FILLS
            or (fault.kind is FaultKind.OVERRIDE_HOLDS and fault.target == pump)
            or (fault.kind.startswith("sensor") and fault.target.startswith(("tanks", "nodes")))
            for fault in self._faults
        )


def _subject(fault: Fault) -> str:
    """The pump, tank or zone that a fault strikes."""
    return fault.target.split(".")[1] if "." in fault.target else fault.target
