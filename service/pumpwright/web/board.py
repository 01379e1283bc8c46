"""Where the scan leaves its latest status for the web server's thread."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from pumpwright.planning.plan import Plan
from pumpwright.web.status import Status

MISSED_SCANS = 3
GRACE_S = 15.0  # a scan may wait this long on a silent device, and still be alive


@dataclass(frozen=True)
class Notice:
    status: Status
    plan: Plan | None
    age_s: float
    stale: bool


class Board:
    """Age is told by the monotonic clock, so it holds when the date is set or the demo hurries."""

    def __init__(self, scan_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self._stale_after_s = MISSED_SCANS * scan_seconds + GRACE_S
        self._posted: tuple[Status, Plan | None, float] | None = None

    def post(self, status: Status, plan: Plan | None) -> None:
        self._posted = status, plan, self.clock()

    def read(self) -> Notice | None:
        """None until the first scan is done."""
        if (posted := self._posted) is None:
            return None
        age_s = self.clock() - posted[2]
        return Notice(posted[0], posted[1], age_s, age_s > self._stale_after_s)
