"""Slow work that can wait its turn: the hourly baseline and the nightly calibration."""

import math
from collections.abc import Iterator

from pumpwright.calibration.calibrate import Calibration, calibrate
from pumpwright.calibration.corrected import corrected
from pumpwright.calibration.history import stored_history
from pumpwright.calibration.versions import Versions
from pumpwright.control.alarms import Condition
from pumpwright.control.ledger import Ledger
from pumpwright.control.situation import Situation
from pumpwright.daemon.account import Account
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.ports import Job, Outcome, Ports
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.database import StoreError
from pumpwright_adapters.store.schema import SITE, Point

_DEADLINES_S = {"baseline": 900.0, "calibrate": 7200.0}
_BETWEEN_FITS_S = 12 * 3600.0  # a local time comes twice on one autumn night


def _failed(what: str, why: str) -> str:
    return f"{what} failed: {why.rstrip('.')}. Control goes on without it. See the log."


class Chores:
    def __init__(self, site: Site, ports: Ports, journal: Journal) -> None:
        self._ports, self._journal = ports, journal
        self.account = Account(journal)
        self._due: set[str] = set()
        self._pending: tuple[Job, float] | None = None
        self._fitted_s = -math.inf
        self._faults: dict[str, str] = {}
        self.refit(site)

    def refit(self, site: Site) -> None:
        """Moves to a site as its files have it. `self.site` is that site, calibrated."""
        self._plain = self.site = site
        folder = self._ports.state_dir
        self._versions = Versions(site, folder) if folder and not site.learned else None
        self._version: int | None = None
        if self._pending and self._pending[0].kind == "calibrate":
            self._ports.chores.cancel()
            self._pending = None
        self._take_version()

    def hourly(self) -> None:
        self._due |= {"version", "baseline"}

    def nightly(self) -> None:
        self._due.add("calibrate")

    def step(self, situation: Situation, ledger: Ledger, tariffs: Tariffs) -> None:
        now_s = situation.snapshot.steady_s
        self._collect(now_s)
        if "version" in self._due:  # `calibrate --revert` changes it from outside
            self._due.remove("version")
            self._take_version()
        if self._due and self._pending is None:
            self._due.remove(kind := min(self._due))
            try:
                job = self._job(kind, situation, ledger, tariffs)
            except (StoreError, InputError) as error:
                job, self._faults[kind] = None, str(error)
            if job:
                self._pending = job, now_s + _DEADLINES_S[kind]
                self._ports.chores.start(job)
                self._collect(now_s)

    def conditions(self) -> Iterator[Condition]:
        if why := self._faults.get("baseline"):
            yield Condition(
                "chore.baseline", "warning", _failed("The estimate of savings", why), clear_s=0
            )
        if why := self._faults.get("calibrate"):
            yield Condition("chore.calibrate", "warning", _failed("Calibration", why), clear_s=0)
        if why := self._faults.get("version"):
            yield Condition("chore.version", "warning", _failed("Calibration", why), clear_s=0)

    def _job(self, kind: str, situation: Situation, ledger: Ledger, tariffs: Tariffs) -> Job | None:
        site, snapshot = self.site, situation.snapshot
        if site.learned:
            return None
        if kind == "baseline":
            return self.account.job(situation, ledger, tariffs) if self._ports.baseline else None
        if (
            not site.settings.calibration.nightly
            or snapshot.steady_s - self._fitted_s < _BETWEEN_FITS_S
        ):
            return None
        self._fitted_s = snapshot.steady_s
        history = stored_history(site, self._journal.store, snapshot.time)
        return Job("calibrate", calibrate, (site, history, tariffs))

    def _collect(self, now_s: float) -> None:
        if self._pending is None:
            return
        (job, deadline_s), outcome = self._pending, self._ports.chores.poll()
        if outcome is None and now_s < deadline_s:
            return
        if outcome is None:
            self._ports.chores.cancel()
            outcome = Outcome(error="it did not finish in time")
        self._pending = None
        self._faults.pop(job.kind, None)
        if outcome.error and outcome.refused and job.kind == "calibrate":
            self._journal.event("calibration", "calibration", f"No calibration: {outcome.error}")
        elif outcome.error:
            self._faults[job.kind] = outcome.error
        elif job.kind == "calibrate":
            self._fitted(outcome.value)
        if job.kind == "baseline":
            self.account.enter(outcome.value, self.site.settings.site.currency)

    def _fitted(self, fit: Calibration) -> None:
        journal = self._journal
        journal.event("calibration", "calibration", fit.reason)
        fields = {
            "level_error_m": fit.before.level_m,
            "candidate_error_m": fit.after.level_m,
            "calibration_adopted": fit.adopted,
        }
        journal.record([Point("service", SITE, journal.time, fields)])
        if fit.adopted and self._versions:
            try:
                self._versions.add(fit, journal.time)
            except (OSError, InputError) as error:
                self._faults["calibrate"] = f"the fit cannot be saved ({error})"
            self._take_version()
        elif fit.adopted:
            self.site = corrected(self._plain, fit.adjustments)

    def _take_version(self) -> None:
        try:
            version = self._versions.in_use() if self._versions else None
        except (InputError, OSError) as error:
            self._faults["version"] = str(error)
            return
        self._faults.pop("version", None)
        if (number := version.number if version else None) != self._version:
            self._version = number
            self.site = corrected(self._plain, version.adjustments) if version else self._plain
            what = f"calibration {number}" if version else "the site's own model"
            self._journal.event("calibration", "calibration", f"Plans now use {what}.")
