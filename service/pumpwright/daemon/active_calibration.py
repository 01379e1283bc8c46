"""The calibration that plans use, and the nightly fit that may replace it."""

import math
from collections.abc import Iterator
from pathlib import Path

from pumpwright.calibration.calibrate import calibrate
from pumpwright.calibration.data.history import stored_history
from pumpwright.calibration.versions import Versions
from pumpwright.control.alarms import Condition
from pumpwright.daemon.ports import Job, JobResult
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.schema import SITE, Point

_BETWEEN_FITS_S = 12 * 3600.0  # a local time comes twice on one autumn night
_FAILED = "Calibration failed: {}. Control goes on without it. See the log."


class ActiveCalibration:
    """`site` is the site as its files have it, under the calibration in use."""

    def __init__(self, site: Site, state_dir: Path | None, event_log: EventLog) -> None:
        self._state_dir, self._event_log = state_dir, event_log
        self._fitted_s = -math.inf
        self._fit_error: str | None = None
        self.reload(site)

    def reload(self, site: Site) -> None:
        self._uncalibrated = self.site = site
        folder = self._state_dir
        self._versions = Versions(site, folder) if folder and not site.learned else None
        self._number: int | None = None
        self.refresh()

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

    def conditions(self) -> Iterator[Condition]:
        if why := self._fit_error:
            yield Condition(
                "chore.calibrate", "warning", _FAILED.format(why.rstrip(".")), clear_s=0
            )
        if why := self._version_error:
            yield Condition("chore.version", "warning", _FAILED.format(why.rstrip(".")), clear_s=0)
