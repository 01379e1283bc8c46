"""All that a supervisor is given of the outside world. A simulation gives it others."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Protocol

from pumpwright.control.alarms import Change
from pumpwright.forecasting.forecast import Forecast
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.signals import PlantReader, PlantWriter
from pumpwright_adapters.store.store import Store

log = logging.getLogger(__name__)

Forecaster = Callable[[Site, str, Sequence[float | None], datetime], Forecast]
"""(site, zone, hourly history, the top of this hour) to a forecast."""


class Clock(Protocol):
    def now(self) -> datetime:
        """In UTC. It may be set forward or back at any time."""

    def monotonic(self) -> float: ...


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()


class Link(PlantReader, Protocol):
    def writer(self) -> PlantWriter:
        """Never called in advisory mode."""


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: str | None = None
    refused: bool = False  # the error is about the job's input, and no fault of the program


@dataclass(frozen=True)
class Job:
    """Slow work. The function and its arguments can be pickled."""

    kind: Literal["plan", "recheck", "calibrate", "baseline", "load"]
    function: Callable[..., Any]
    args: tuple[Any, ...]

    def run(self) -> Outcome:
        try:
            return Outcome(self.function(*self.args))
        except InputError as error:
            return Outcome(error=str(error), refused=True)
        except Exception as error:  # control must outlive any job; the caller raises an alarm
            log.exception("The %s job failed", self.kind)
            return Outcome(error=f"{type(error).__name__}: {error}")


class Runner(Protocol):
    """Does one job at a time. No call waits for it."""

    def start(self, job: Job) -> None: ...

    def poll(self) -> Outcome | None:
        """The outcome, once. None while the job is under way."""

    def cancel(self) -> None: ...


class Inline:
    """Does each job on the spot, so that a simulation replays exactly."""

    _outcome: Outcome | None = None

    def start(self, job: Job) -> None:
        self._outcome = job.run()

    def poll(self) -> Outcome | None:
        outcome, self._outcome = self._outcome, None
        return outcome

    def cancel(self) -> None:
        self._outcome = None


@dataclass(frozen=True)
class Ports:
    clock: Clock
    link: Link
    store: Store
    planner: Runner = field(default_factory=Inline)
    chores: Runner = field(default_factory=Inline)  # calibration and the baseline
    forecaster: Forecaster | None = None  # None: the site's own
    overrides: Callable[[], str] | None = None  # the file's text; None reads the site's file
    state_dir: Path | None = None  # for calibrations; None keeps them in memory
    record_seconds: float = 1.0  # the least time between records of measurements
    baseline: bool = True  # whether to estimate savings
    announce: Callable[[Change, datetime], None] | None = None  # hears of each alarm; never waits
