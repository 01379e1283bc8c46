"""Keeps one simulation within its time, however slow the machine or the model."""

import math
import time

_GRACE_S = 2.0  # even a late simulation gets this long, so that a small model is never coarsened
_RELAXED_SHARE = 0.1  # of the time allowed: until then, the pace is not judged
_WARM_UP_SOLVES = 3  # the first solves start from a poor guess, and say little of the pace


class Pace:
    def __init__(self, seconds: float) -> None:
        self._began, self._allowed_s = time.monotonic(), max(seconds, _GRACE_S)
        self._relaxed_until = self._began + self._allowed_s * _RELAXED_SHARE
        self._solves = 0
        self.coarsest_s = 0  # the longest step that lack of time has forced

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self._began > self._allowed_s + _GRACE_S

    def step_s(self, wanted_s: int, left_s: int) -> int:
        """Call it after each solve. `left_s` is the simulated time that is still to go."""
        self._solves += 1
        if (now := time.monotonic()) < self._relaxed_until or self._solves <= _WARM_UP_SOLVES:
            return wanted_s
        used_s = now - self._began
        affordable = (self._allowed_s - used_s) * self._solves / used_s
        needed_s = math.ceil(left_s / max(affordable, 1.0))
        if needed_s > wanted_s:
            self.coarsest_s = max(self.coarsest_s, needed_s)
        return max(needed_s, wanted_s)
