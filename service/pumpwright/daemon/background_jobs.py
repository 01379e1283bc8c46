"""Runs the hourly baseline and the nightly calibration, one at a time."""

from collections.abc import Iterator

from pumpwright.accounting.energy import EnergyTotals
from pumpwright.accounting.savings import SavingsEstimator, SavingsTotals, simulate_baseline
from pumpwright.control.alarms import Condition
from pumpwright.control.inputs import ControlInputs
from pumpwright.daemon.active_calibration import ActiveCalibration
from pumpwright.daemon.ports import Job, JobResult, Ports, TimedRunner
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.daemon.recording.saved_state import SAVED_SAVINGS
from pumpwright.daemon.state import ControllerState
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.database import StoreError

_TIME_LIMITS_S = {"baseline": 900.0, "calibrate": 7200.0}


class BackgroundJobs:
    def __init__(self, ports: Ports, event_log: EventLog, calibration: ActiveCalibration) -> None:
        self._jobs, self._event_log = TimedRunner(ports.background), event_log
        self._calibration, self._wants_baseline = calibration, ports.baseline
        self.savings = SavingsEstimator(SAVED_SAVINGS.load(event_log) or SavingsTotals())
        self._due: set[str] = set()
        self._baseline_error: str | None = None

    def hourly(self) -> None:
        self._due |= {"version", "baseline"}

    def nightly(self) -> None:
        self._due.add("calibrate")

    def cancel_calibration(self) -> None:
        if self._jobs.job and self._jobs.job.kind == "calibrate":
            self._jobs.cancel()

    def step(self, inputs: ControlInputs, state: ControllerState, tariffs: Tariffs) -> None:
        now_s = inputs.snapshot.steady_s
        self.savings.observe(inputs, state.energy, state.decision.in_control)
        self._collect(now_s)
        if "version" in self._due:
            self._due.remove("version")
            self._calibration.refresh()
        if self._due and self._jobs.job is None:
            self._due.remove(kind := min(self._due))
            try:
                if job := self._job(kind, inputs, state.energy, tariffs):
                    self._jobs.start(job, now_s, _TIME_LIMITS_S[kind])
                    self._collect(now_s)
            except (StoreError, InputError) as error:
                self._accept(kind, JobResult(error=str(error)))

    def conditions(self) -> Iterator[Condition]:
        if why := self._baseline_error:
            message = f"The estimate of savings failed: {why}. Control goes on. See the log."
            yield Condition("chore.baseline", "warning", message, clear_s=0)

    def _job(
        self, kind: str, inputs: ControlInputs, energy: EnergyTotals, tariffs: Tariffs
    ) -> Job | None:
        if inputs.config.site.learned:
            return None
        if kind == "calibrate":
            return self._calibration.job(inputs.snapshot, tariffs)
        store = self._event_log.store
        span = (
            self.savings.close_span(inputs, energy, store, tariffs)
            if self._wants_baseline and not inputs.config.example_prices
            else None
        )
        return Job("baseline", simulate_baseline, span) if span else None

    def _collect(self, now_s: float) -> None:
        if finished := self._jobs.poll(now_s):
            self._accept(finished[0].kind, finished[1])

    def _accept(self, kind: str, result: JobResult) -> None:
        if kind == "calibrate":
            self._calibration.accept(result)
            return
        self._baseline_error = result.error and result.error.rstrip(".")
        if day_report := self.savings.add(result.value, self._calibration.site):
            self._event_log.event("savings", "savings", day_report)
        SAVED_SAVINGS.save(self._event_log, self.savings.totals)
