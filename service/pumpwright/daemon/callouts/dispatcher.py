"""Sends each change of an alarm, repeats those that nobody has acknowledged, and pings.

What has not been delivered is kept in the store, and is sent after a restart.
"""

import math
import time as timing
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime

from pumpwright.control.alarms import AlarmChange, Condition
from pumpwright.control.status import AlarmStatus
from pumpwright.daemon.callouts.channels import CallOut, Channel, kind_of
from pumpwright.daemon.callouts.sender import Sender
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.daemon.recording.saved_state import SavedDocument
from pumpwright.site.site import Site

SAVED_CALLOUTS = SavedDocument("call-outs", dict[str, tuple[CallOut, ...]])

_OUTAGE_S = 60.0
_LAST_WORDS_S = 2.0
_SHUTDOWN = Condition(
    "shutdown", "critical", "Pumpwright has stopped. See that the PLC runs the plant."
)
_STARTED = Condition("shutdown", "critical", "Pumpwright is running again.")


class Dispatcher:
    def __init__(self, site: Site, channels: Mapping[str, Channel], event_log: EventLog) -> None:
        self._site, self._event_log = site, event_log
        self._saved = saved = SAVED_CALLOUTS.load(event_log) or {}
        self._senders = {
            name: Sender(channels[name], _due(name, saved, channels)) for name in channels
        }
        self._sent_s: dict[str, float] = {}  # when each standing alarm was last sent
        self._pinged_s = -math.inf
        if saved:
            self.announce(AlarmChange("cleared", _STARTED), event_log.time)

    def reload(self, site: Site, channels: Mapping[str, Channel]) -> None:
        """What waits goes to the edited address."""
        waiting = self._waiting()
        for name in self._senders.keys() - channels.keys():
            self._senders.pop(name).stop(0.0)
        for name, channel in channels.items():
            if name in self._senders:
                self._senders[name].channel = channel
            else:
                self._senders[name] = Sender(channel, _due(name, waiting, channels))
        self._site = site

    def announce(self, change: AlarmChange, time: datetime) -> None:
        alarm = change.condition
        self._sent_s.pop(alarm.id, None)
        stamp = time.isoformat(timespec="seconds")
        self._send(
            CallOut(self._site.name, stamp, alarm.id, change.turn, alarm.severity, alarm.message)
        )

    def step(self, alarms: Iterable[AlarmStatus], now_s: float) -> None:
        """Call it after each whole scan, so that the pings end when the scans do."""
        settings, name = self._site.settings.callouts, self._site.name
        stamp = self._event_log.time.isoformat(timespec="seconds")
        for alarm in (each for each in alarms if not each.acknowledged):
            standing_s = max((self._event_log.time - alarm.since).total_seconds(), 0.0)
            sent_s = self._sent_s.setdefault(alarm.id, now_s - standing_s)
            if now_s - sent_s >= settings.repeat_minutes * 60 and alarm.severity != "info":
                self._sent_s[alarm.id] = now_s
                self._send(
                    CallOut(name, stamp, alarm.id, "raised", alarm.severity, alarm.message, True)
                )
        if "ping" in self._senders and now_s - self._pinged_s >= settings.ping_seconds:
            self._pinged_s = now_s
            self._senders["ping"].send(CallOut(name, stamp, "ping", "raised", "warning", "", True))
        self._save(now_s)

    def conditions(self) -> Iterator[Condition]:
        if why := self._faults("webhook"):
            message = f"Alarms are not reaching the webhook: {why}. Check it."
            yield Condition("webhook", "warning", message, _OUTAGE_S)
        if why := self._faults("email"):
            message = f"The mail server is not taking alarms: {why}. Check [callouts.email]."
            yield Condition("email", "warning", message, _OUTAGE_S)
        if why := self._faults("ping"):
            message = f"The ping is not reaching the dead man's switch: {why}. Check it."
            yield Condition("ping", "warning", message, _OUTAGE_S)

    def close(self) -> None:
        self.announce(AlarmChange("raised", _SHUTDOWN), self._event_log.time)
        deadline_s = timing.monotonic() + _LAST_WORDS_S
        for sender in self._senders.values():
            sender.stop(max(deadline_s - timing.monotonic(), 0.0))
        self._save(math.inf)

    def _faults(self, kind: str) -> str:
        faults = (each.fault for name, each in self._senders.items() if kind_of(name) == kind)
        return "; ".join(dict.fromkeys(filter(None, faults)))

    def _send(self, callout: CallOut) -> None:
        """A channel is not told of its own failure. The other recipients of mail are."""
        for name, sender in self._senders.items():
            is_its_own = kind_of(name) == callout.id and (sender.fault or name == callout.id)
            if name != "ping" and not is_its_own:
                sender.send(callout)

    def _waiting(self) -> dict[str, tuple[CallOut, ...]]:
        return {name: each.waiting for name, each in self._senders.items() if name != "ping"}

    def _save(self, now_s: float) -> None:
        waiting = self._waiting()
        if waiting != self._saved:
            self._saved = waiting
            SAVED_CALLOUTS.save(self._event_log, waiting)
            self._event_log.flush(now_s)


def _due(
    name: str, waiting: Mapping[str, tuple[CallOut, ...]], channels: Collection[str]
) -> tuple[CallOut, ...]:
    """A new recipient gets what waited for those that have gone, as when an address is corrected.

    That includes `email`, the one queue that earlier releases kept for all recipients.
    """
    if name in waiting:
        return waiting[name]
    gone = [old for old in waiting if old not in channels and kind_of(old) == kind_of(name)]
    callouts = dict.fromkeys(callout for old in gone for callout in waiting[old])
    return tuple(sorted(callouts, key=lambda callout: callout.time))
