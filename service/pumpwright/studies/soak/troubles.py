"""The controller's surroundings, each failing when the schedule says so."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from pumpwright.daemon.ports import Inline, Job, Outcome
from pumpwright.planning.plan import Plan
from pumpwright.planning.planner import recheck
from pumpwright.planning.request import PlanRequest
from pumpwright.site.site import Site
from pumpwright.studies.loop import DirectLink
from pumpwright_adapters.signals import Quality, Reading, Signal
from pumpwright_adapters.store.database import StoreFullError
from pumpwright_adapters.store.schema import Point
from pumpwright_adapters.store.store import Store
from pumpwright_simulator.faults import Fault, Kind, active
from pumpwright_simulator.plant import SimulatedPlant

_TIMEOUT_S = 10
_LATE_S = 4
_SILENT = Reading(None, Quality.NO_ANSWER, detail="timed out")


class Killed(BaseException):
    """Stands for kill -9, and so is nothing that the control code can catch."""


def present(plant: SimulatedPlant, kind: Kind) -> Fault | None:
    faults = active(plant.conditions.faults, plant.time_s)
    return next((fault for fault in faults if fault.kind is kind), None)


class TroubledLink(DirectLink):
    """`sent` sees every write that the controller attempts, whether or not it arrives."""

    def __init__(self, plant: SimulatedPlant, sent: Callable[[Signal, float], None]) -> None:
        super().__init__(plant)
        self._sent = sent
        self.showed_permit = False  # as it truly stood, when the last answer left the plant
        self.fuse: int | None = None  # writes until the process is killed

    async def read(self) -> Mapping[Signal, Reading]:
        plant = self.plant
        if self._lost():
            return dict.fromkeys(plant.blueprint.signals, _SILENT)
        readings, self.showed_permit = plant.read(), plant.permitted
        if not present(plant, Kind.LINK_LATE):
            return readings
        plant.advance(_LATE_S)
        return {s: replace(each, age_s=each.age_s + _LATE_S) for s, each in readings.items()}

    async def write(self, values: Mapping[Signal, float]) -> Mapping[Signal, str]:
        lost = self._lost()
        for signal, value in values.items():
            if self.fuse is not None:
                self.fuse -= 1
                if self.fuse < 0:
                    raise Killed
            self._sent(signal, value)
            if not lost:
                self.plant.write(signal, value)
        late = present(self.plant, Kind.LINK_LATE)
        # A reply that comes too late leaves a write done, and reported as failed.
        return dict.fromkeys(values, "timed out") if lost or (late and late.size < 0) else {}

    def _lost(self) -> bool:
        if present(self.plant, Kind.LINK_STALLED):
            self.plant.advance(_TIMEOUT_S)
            return True
        return any(present(self.plant, kind) for kind in (Kind.LINK_DOWN, Kind.PLC_RESTART))


class Watched(Inline):
    """Reports a job that fails of itself, which control would survive and so hide."""

    def __init__(self, failed: Callable[[str], None]) -> None:
        self._failed = failed

    def poll(self) -> Outcome | None:
        outcome = super().poll()
        if outcome and outcome.error and not outcome.refused:
            self._failed(outcome.error)
        return outcome


class TroubledPlanner(Watched):
    """Searching is most of a trial's work. With `search_every_h` above 1, the hourly plans between
    searches are the last plan moved on and replayed, for as long as that meets every limit.
    """

    def __init__(
        self, plant: SimulatedPlant, failed: Callable[[str], None], search_every_h: int
    ) -> None:
        super().__init__(failed)
        self._plant, self._search_every_h = plant, search_every_h
        self._fate: Kind | None = None

    def start(self, job: Job) -> None:
        kinds = (Kind.PLANNER_HANGS, Kind.PLANNER_CRASHES, Kind.PLANNER_FINDS_NOTHING)
        fault = next(filter(None, (present(self._plant, kind) for kind in kinds)), None)
        # Half of these faults spare the re-check, so that both lower rungs are tried.
        strikes = fault and (job.kind == "plan" or (job.kind == "recheck" and fault.size < 0))
        self._fate = fault.kind if fault and strikes else None
        if self._fate is None:
            hour, into_s = divmod(self._plant.time_s, 3600)
            spare = job.kind == "plan" and not into_s and hour % self._search_every_h
            super().start(replace(job, function=partial(_moved_on, job.function)) if spare else job)

    def poll(self) -> Outcome | None:
        if self._fate is None:
            return super().poll()
        if self._fate is Kind.PLANNER_HANGS:
            return None
        return Outcome(error="it crashed" if self._fate is Kind.PLANNER_CRASHES else None)


def _moved_on(search: Callable[[PlanRequest], Plan], request: PlanRequest) -> Plan:
    last = request.running.previous if request.running else None
    plan = recheck(request, last) if last else None
    return plan if plan and plan.feasible else search(request)


class TroubledStore(Store):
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
        if present(self._plant, Kind.DISK_FULL):
            raise StoreFullError("the disk is full")


class Operator:
    """Edits the overrides file, well and badly."""

    def __init__(self, site: Site, plant: SimulatedPlant) -> None:
        self._site, self._plant = site, plant
        self.advisory_reads = 0  # since the last good text first asked for advisory mode

    def text(self) -> str:
        plant = self._plant
        if present(plant, Kind.OVERRIDE_BROKEN):
            return 'mode = "auto"\n[[override]]\npump = "'
        if fault := present(plant, Kind.OVERRIDE_IMPOSSIBLE):
            return f'mode = "auto"\n[[override]]\npump = {json.dumps(fault.target)}\nspeed = 88\n'
        advisory = present(plant, Kind.OVERRIDE_ADVISORY)
        self.advisory_reads = self.advisory_reads + 1 if advisory else 0
        lines = ['mode = "advisory"'] if advisory else []
        if fault := present(plant, Kind.OVERRIDE_HOLDS):
            speed = self._site.settings.pumps[fault.target].max_speed if fault.size > 0 else 0
            until = datetime.fromtimestamp(fault.end_s, UTC).isoformat()
            lines += ["[[override]]", f"pump = {json.dumps(fault.target)}"]
            lines += [f"speed = {speed:.6f}", f"until = {until}"]
        return "".join(f"{line}\n" for line in lines)
