"""The controller's surroundings, each failing when the schedule says so."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from random import Random

from pumpwright.daemon.ports import InlineRunner, Job, JobResult
from pumpwright.planning.plan import Plan
from pumpwright.planning.planner import recheck
from pumpwright.planning.request import PlanRequest
from pumpwright.site.site import Site
from pumpwright.studies.simulation.simulated_site import DirectConnection
from pumpwright_adapters.signals import COMMANDS, Quality, Reading, Signal
from pumpwright_adapters.store.database import StoreFullError
from pumpwright_adapters.store.schema import Point
from pumpwright_adapters.store.store import Store
from pumpwright_simulator.faults import Fault, FaultKind, active
from pumpwright_simulator.plant import SimulatedPlant

_TIMEOUT_S = 10
_LATE_S = 4
_SILENT = Reading(None, Quality.NO_ANSWER, detail="timed out")
_SHORTEST_S, _LONGEST_S = 30, 6 * 3600
_LONGEST_OF = {FaultKind.PLC_RESTART: 600}
_LEVEL_CHANCE = 0.75  # of a sensor fault's striking a level, on which control depends most


class Killed(BaseException):
    """Stands for kill -9, and so is nothing that the control code can catch."""


def active_fault(plant: SimulatedPlant, kind: FaultKind) -> Fault | None:
    faults = active(plant.run_settings.faults, plant.time_s)
    return next((fault for fault in faults if fault.kind is kind), None)


class FaultyConnection(DirectConnection):
    """`sent` sees every write that the controller attempts, whether or not it arrives."""

    def __init__(self, plant: SimulatedPlant, sent: Callable[[Signal, float], None]) -> None:
        super().__init__(plant)
        self._sent = sent
        self.showed_permit = False  # as it truly stood, when the last answer left the plant
        self.writes_until_kill: int | None = None  # writes until the process is killed

    async def read(self) -> Mapping[Signal, Reading]:
        plant = self.plant
        if self._is_down():
            return dict.fromkeys(plant.plant_spec.signals, _SILENT)
        readings, self.showed_permit = plant.read(), plant.permitted
        if not active_fault(plant, FaultKind.LINK_LATE):
            return readings
        plant.advance(_LATE_S)
        return {s: replace(each, age_s=each.age_s + _LATE_S) for s, each in readings.items()}

    async def write(self, values: Mapping[Signal, float]) -> Mapping[Signal, str]:
        lost = self._is_down()
        for signal, value in values.items():
            if self.writes_until_kill is not None:
                self.writes_until_kill -= 1
                if self.writes_until_kill < 0:
                    raise Killed
            self._sent(signal, value)
            if not lost:
                self.plant.write(signal, value)
        late = active_fault(self.plant, FaultKind.LINK_LATE)
        # A reply that comes too late leaves a write done, and reported as failed.
        return dict.fromkeys(values, "timed out") if lost or (late and late.size < 0) else {}

    def _is_down(self) -> bool:
        if active_fault(self.plant, FaultKind.LINK_STALLED):
            self.plant.advance(_TIMEOUT_S)
            return True
        return any(
            active_fault(self.plant, kind) for kind in (FaultKind.LINK_DOWN, FaultKind.PLC_RESTART)
        )


class ReportingRunner(InlineRunner):
    """Reports a job that fails of itself, which control would survive and so hide."""

    def __init__(self, failed: Callable[[str], None]) -> None:
        self._failed = failed

    def poll(self) -> JobResult | None:
        outcome = super().poll()
        if outcome and outcome.error and not outcome.refused:
            self._failed(outcome.error)
        return outcome


class FaultyPlanner(ReportingRunner):
    """Searching is most of a trial's work. With `search_every_h` above 1, the hourly plans between
    searches are the last plan moved on and replayed, for as long as that meets every limit.
    """

    def __init__(
        self, plant: SimulatedPlant, failed: Callable[[str], None], search_every_h: int
    ) -> None:
        super().__init__(failed)
        self._plant, self._search_every_h = plant, search_every_h
        self._failure: FaultKind | None = None

    def start(self, job: Job) -> None:
        kinds = (
            FaultKind.PLANNER_HANGS,
            FaultKind.PLANNER_CRASHES,
            FaultKind.PLANNER_FINDS_NOTHING,
        )
        fault = next(filter(None, (active_fault(self._plant, kind) for kind in kinds)), None)
        # Half of these faults leave the re-check working, so that both fallback states are tried.
        strikes = fault and (job.kind == "plan" or (job.kind == "recheck" and fault.size < 0))
        self._failure = fault.kind if fault and strikes else None
        if self._failure is None:
            hour, into_s = divmod(self._plant.time_s, 3600)
            spare = job.kind == "plan" and not into_s and hour % self._search_every_h
            super().start(replace(job, function=partial(_moved_on, job.function)) if spare else job)

    def poll(self) -> JobResult | None:
        if self._failure is None:
            return super().poll()
        if self._failure is FaultKind.PLANNER_HANGS:
            return None
        return JobResult(error="it crashed" if self._failure is FaultKind.PLANNER_CRASHES else None)


def _moved_on(search: Callable[[PlanRequest], Plan], request: PlanRequest) -> Plan:
    last = request.running.previous if request.running else None
    plan = recheck(request, last) if last else None
    return plan if plan and plan.feasible else search(request)


class FaultyStore(Store):
    def __init__(self, plant: SimulatedPlant) -> None:
        super().__init__(None)
        self._plant = plant

    def append(self, points: Iterable[Point]) -> None:
        self._need_room()
        super().append(points)

    def save_state(self, name: str, document: str) -> None:
        self._need_room()
        super().save_state(name, document)

    def _need_room(self) -> None:
        if active_fault(self._plant, FaultKind.DISK_FULL):
            raise StoreFullError("the disk is full")


class Operator:
    """Edits the overrides file, well and badly."""

    def __init__(self, site: Site, plant: SimulatedPlant) -> None:
        self._site, self._plant = site, plant
        self.advisory_reads = 0  # since the last good text first asked for advisory mode

    def text(self) -> str:
        plant = self._plant
        if active_fault(plant, FaultKind.OVERRIDE_BROKEN):
            return 'mode = "auto"\n[[override]]\npump = "'
        if fault := active_fault(plant, FaultKind.OVERRIDE_IMPOSSIBLE):
            return f'mode = "auto"\n[[override]]\npump = {json.dumps(fault.target)}\nspeed = 88\n'
        advisory = active_fault(plant, FaultKind.OVERRIDE_ADVISORY)
        self.advisory_reads = self.advisory_reads + 1 if advisory else 0
        lines = ['mode = "advisory"'] if advisory else []
        if fault := active_fault(plant, FaultKind.OVERRIDE_HOLDS):
            speed = self._site.settings.pumps[fault.target].max_speed if fault.size > 0 else 0
            until = datetime.fromtimestamp(fault.end_s, UTC).isoformat()
            lines += ["[[override]]", f"pump = {json.dumps(fault.target)}"]
            lines += [f"speed = {speed:.6f}", f"until = {until}"]
        return "".join(f"{line}\n" for line in lines)


def pick_faults(
    site: Site, seed: int, start_s: int, end_s: int, kinds: Sequence[FaultKind] = tuple(FaultKind)
) -> tuple[Fault, ...]:
    """One fault of each kind that the site can have, at times that may overlap."""
    random, faults = Random(f"faults {seed}"), []
    for kind in kinds:
        if targets := _targets(site, kind, random):
            longest_s = min(_LONGEST_OF.get(kind, _LONGEST_S), end_s - start_s)
            # Squaring makes most faults short, and leaves some that outlast a tank's reserve.
            span_s = round(_SHORTEST_S + (longest_s - _SHORTEST_S) * random.random() ** 2)
            from_s = random.randint(start_s, end_s - span_s)
            size = random.choice((-1, 1)) * random.uniform(0.2, 1)
            faults.append(Fault(kind, from_s, from_s + span_s, random.choice(targets), size))
    return tuple(sorted(faults, key=lambda fault: fault.start_s))


def widen_to_scans(fault: Fault, scan_s: int) -> Fault:
    """A trial's scans are minutes apart. Own controls must not gain those minutes on a trip."""
    if fault.kind is not FaultKind.PUMP_TRIPPED:
        return fault
    start_s, end_s = fault.start_s, fault.end_s
    return replace(fault, start_s=start_s - start_s % scan_s, end_s=end_s + -end_s % scan_s)


def _targets(site: Site, kind: FaultKind, random: Random) -> list[str]:
    if kind.startswith("sensor"):
        sensors = [signal for signal in site.tags if signal.name not in COMMANDS]
        if kind is not FaultKind.SENSOR_BAD and kind is not FaultKind.SENSOR_STALE:
            sensors = [s for s in sensors if s.name not in ("permit", "available")]  # one bit each
        levels = [signal for signal in sensors if signal.name == "level"]
        return list(map(str, levels if levels and random.random() < _LEVEL_CHANCE else sensors))
    if kind.startswith("pump") or kind in (FaultKind.OVERRIDE_HOLDS, FaultKind.OVERRIDE_IMPOSSIBLE):
        return list(site.settings.pumps)
    return list(site.zones) if kind is FaultKind.BURST else [""]
