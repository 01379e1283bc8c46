"""Fetches the site's URLs on their schedules. `SiteFiles` then loads what was kept."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from pumpwright.control.alarms import Condition
from pumpwright.daemon.ports import Job, Runner
from pumpwright.tariffs.downloads import Feed

_RETRY_S = 300.0


class PriceFeeds:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._due_s: dict[Path, float] = {}
        self._faults: dict[Path, str] = {}
        self._fetching: Feed | None = None

    def poll(self, feeds: Sequence[Feed], now: datetime, now_s: float) -> None:
        """Never waits. One feed is fetched at a time."""
        if (feed := self._fetching) and (outcome := self._runner.poll()) is not None:
            self._fetching, every_s = None, 60 * feed.settings.fetch_minutes
            stale = outcome.error is None and outcome.value <= now
            fault = f"the url of [{feed.table}] gives only the past" if stale else outcome.error
            self._faults[feed.path] = fault or ""
            self._due_s[feed.path] = now_s + (min(every_s, _RETRY_S) if fault else every_s)
        paths = {feed.path: feed for feed in feeds}
        self._faults = {path: fault for path, fault in self._faults.items() if path in paths}
        self._due_s = {path: self._due_s.get(path, now_s) for path in paths}
        due = [path for path, due_s in self._due_s.items() if due_s <= now_s]
        if due and not self._fetching:
            self._fetching = paths[due[0]]
            self._runner.start(Job("fetch", self._fetching.refresh, (now,)))

    def conditions(self) -> Iterator[Condition]:
        if faults := {path: fault for path, fault in self._faults.items() if fault}:
            meanwhile = (
                "Plans use those that were kept, and estimate the rest."
                if all(path.exists() for path in faults)
                else "None are kept, so plans keep the limits but cannot save money."
            )
            message = f"Prices cannot be fetched: {'; '.join(faults.values())}. {meanwhile}"
            yield Condition("prices.fetch", "warning", message, clear_s=0)
