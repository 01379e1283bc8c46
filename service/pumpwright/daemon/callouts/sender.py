"""One channel's queue, and the thread that empties it. No call but `stop` waits."""

import threading
from collections.abc import Iterable

from pumpwright.daemon.callouts.channels import CallOut, Channel

MAX_WAITING = 200  # then the oldest is dropped, and a standing alarm comes again as a repeat
_RETRIES_S = (1.0, 5.0, 30.0, 60.0)


class Sender:
    def __init__(self, channel: Channel, waiting: Iterable[CallOut]) -> None:
        self.channel = channel
        self.fault: str | None = None
        self.waiting = tuple(waiting)
        self._changed, self._stopped = threading.Condition(), False
        threading.Thread(target=self._run, name="call-outs", daemon=True).start()

    def send(self, callout: CallOut) -> None:
        """A repeat is left out while an earlier word of its alarm still waits."""
        with self._changed:
            if not (callout.repeat and any(each.id == callout.id for each in self.waiting)):
                self.waiting = (*self.waiting, callout)[-MAX_WAITING:]
                self._changed.notify_all()

    def stop(self, within_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self.waiting, within_s)
            self._stopped = True
            self._changed.notify_all()

    def _run(self) -> None:
        failures = 0
        while callout := self._next():
            self.fault = self.channel(callout)
            with self._changed:
                others = tuple(each for each in self.waiting if each is not callout)
                if self.fault is None:
                    self.waiting, failures = others, 0
                    self._changed.notify_all()
                    continue
                if failures >= len(_RETRIES_S) and callout in self.waiting:
                    self.waiting = _behind_other_alarms(self.waiting, callout.id)
                pause_s = _RETRIES_S[min(failures, len(_RETRIES_S) - 1)]
                failures += 1
                self._changed.wait_for(lambda: self._stopped, pause_s)

    def _next(self) -> CallOut | None:
        with self._changed:
            self._changed.wait_for(lambda: self.waiting or self._stopped)
            return None if self._stopped else self.waiting[0]


def _behind_other_alarms(waiting: tuple[CallOut, ...], id: str) -> tuple[CallOut, ...]:
    """A message that is always refused must not block the rest. Each alarm keeps its order."""
    return tuple(sorted(waiting, key=lambda callout: callout.id == id))
