"""The calibration that plans use, and the nightly fit that may replace it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from pumpwright.calibration.calibrate import calibrate
from pumpwright.calibration.data.history import stored_history
from pumpwright.calibration.sudden_change import sudden_change
from pumpwright.calibration.versions import Versions
from pumpwright.control.alarms import Condition
from pumpwright.daemon.ports import Job, JobResult
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.daemon.recording.saved_state import SAVED_HELD_FIT
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.schema import SITE, Point

_BETWEEN_FITS_S = 12 * 3600.0  # a local time comes twice on one autumn night
_MAX_KEPT = 100
_FAILED = "Calibration failed: {}. Control goes on without it. See the log."


class ActiveCalibration:
    """`site` is the site as its files have it, under the calibration in use."""

    def __init__(self, site: Site, state_dir: Path | None, event_log: EventLog) -> None:
        self._state_dir, self._event_log = state_dir, event_log
        self._fitted_s = -math.inf
        self._fit_error: str | None = None
        self._adopted: list[tuple[datetime, Adjustments]] = []  # where no file keeps them
        self._held = SAVED_HELD_FIT.load(event_log) or ""
        self._number: int | None = None
        self.reload(site)

    def reload(self, site: Site) -> None:
        self._uncalibrated = self.site = site
        folder = self._state_dir
        self._versions = Versions(site, folder) if folder and not site.learned else None
        self._number, held = None, self._held
        self.refresh()
        self._hold(held)

    def refresh(self) -> None:
        """Takes up the version in use, which `calibrate --revert` can change from outside."""
        self._version_error: str | None = None
        try:
            version = self._versions.in_use() if self._versions else None
        except (InputError, OSError) as error:
            self._version_error = str(error)
            return
        if (number := version.number if version else None) != self._number:
            self._number, site = number, self._uncalibrated
            self.site = version.apply_to(site) if version else site
            what = f"calibration {number}" if version else "the site's own model"
            self._event_log.event("calibration", "calibration", f"Plans now use {what}.")
            self._hold("")

    def job(self, snapshot: Snapshot, tariffs: Tariffs) -> Job | None:
        """The nightly fit, unless it is switched off or was done lately."""
        is_recent = snapshot.steady_s - self._fitted_s < _BETWEEN_FITS_S
        if is_recent or not self.site.settings.calibration.nightly:
            return None
        self._fitted_s = snapshot.steady_s
        history = stored_history(self.site, self._event_log.store, snapshot.time)
        return Job("calibrate", calibrate, (self.site, history, tariffs))

    def accept(self, result: JobResult) -> None:
        log, fit = self._event_log, result.value
        self._fit_error = None if result.refused else result.error
        if result.refused:
            log.event("calibration", "calibration", f"No calibration: {result.error}")
        if result.error:
            return
        log.event("calibration", "calibration", fit.reason)
        earlier = self._before(fit.start)
        change = fit.adopted and sudden_change(self._uncalibrated, fit.adjustments, earlier)
        self._hold(change or "")
        fit = replace(fit, adopted=False) if change else fit
        errors = {"level_error_m": fit.before.level_m, "candidate_error_m": fit.after.level_m}
        log.record(
            [Point("service", SITE, log.time, errors | {"calibration_adopted": fit.adopted})]
        )
        if fit.adopted and self._versions:
            try:
                self._versions.add(fit, log.time)
            except (OSError, InputError) as error:
                self._fit_error = f"the fit cannot be saved ({error})"
            self.refresh()
        elif fit.adopted:
            self.site = self._uncalibrated.calibrated(fit.adjustments)
            self._adopted = [*self._adopted[-_MAX_KEPT:], (log.time, fit.adjustments)]

    def conditions(self) -> Iterator[Condition]:
        if self._held:
            message = (
                f"The nightly calibration is not adopted, because it finds that {self._held}."
                " Look for a burst main, a faulty meter or a damaged pump. If the change is real"
                " and will last, adopt it with `pumpwright calibrate`."
            )
            yield Condition("calibration.held", "warning", message, clear_s=0)
        if why := self._fit_error:
            yield Condition(
                "chore.calibrate", "warning", _FAILED.format(why.rstrip(".")), clear_s=0
            )
        if why := self._version_error:
            yield Condition("chore.version", "warning", _FAILED.format(why.rstrip(".")), clear_s=0)

    def _hold(self, change: str) -> None:
        if change != self._held:
            self._held = change
            SAVED_HELD_FIT.save(self._event_log, change)

    def _before(self, time: datetime) -> Adjustments | None:
        """The calibration in use at that time, or the first since.

        A later one that is itself a sudden change was adopted by an engineer, and takes its place.
        """
        adopted = self._adopted
        if versions := self._versions:
            with suppress(InputError, OSError):
                usable = [v for v in versions.all() if v.number <= (self._number or 0)]
                adopted = [(v.adopted, v.factors) for v in usable if versions.fits(v)]
        found = None
        for adopted_at, factors in adopted:
            if not found or adopted_at <= time or sudden_change(self._uncalibrated, factors, found):
                found = factors
        return found
