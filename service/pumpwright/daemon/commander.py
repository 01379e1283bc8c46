"""Carries what the gate admits to the plant, reads it back, and then advances the heartbeat.

Nothing else in the daemon holds a writer.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pumpwright.control import duties, gate
from pumpwright.control.alarms import Condition
from pumpwright.control.decide import Decision
from pumpwright.control.gate import Write
from pumpwright.control.picture import Picture
from pumpwright.control.situation import Situation
from pumpwright.daemon.journal import Journal
from pumpwright.daemon.ports import Link
from pumpwright_adapters.signals import ALARM, HEARTBEAT, Quality, Reading, Signal

_TAKING_OVER_SCANS = 2  # until it has seen a heartbeat, a PLC may overwrite its command registers
_MOST_REWRITES = 4


class Commander:
    def __init__(self, link: Link, journal: Journal) -> None:
        self._link, self._journal = link, journal
        self.written = 0
        self.good = False  # the last scan earned a heartbeat
        self._beat: int | None = None
        self._scans_in_control = 0
        self._rewrites: dict[str, int] = {}  # scans in a row that found our command changed
        self._barred: tuple[str, ...] = ()
        self._failures: Mapping[Signal, str] = {}

    async def command(
        self, situation: Situation, decision: Decision, told: Mapping[str, float]
    ) -> Picture:
        """Returns the picture, with what each pump and valve made of its command."""
        self._scans_in_control = (self._scans_in_control + 1) * decision.in_control
        admitted = gate.admit(situation, decision, told)
        self._barred, self.good = admitted.barred, decision.in_control and not admitted.barred
        self._rewrites = {
            write.link: self._rewrites.get(write.link, 0) + 1
            for write in (*admitted.setpoints, *admitted.switches)
            if decision.commands[write.link].value == told.get(write.link)
        }
        if not (admitted.setpoints or admitted.switches):
            return situation.picture
        failed = await self._write(admitted.setpoints)
        # A pump must not start at a speed that was not meant, but it may always stop.
        switches = [w for w in admitted.switches if w.link not in failed or not w.value]
        failed |= await self._write(switches)
        writes = [*admitted.setpoints, *switches]
        if sent := [write for write in writes if write.link not in failed]:
            failed |= self._unconfirmed(sent, await self._link.read())
        for write in writes:
            self._audit(write, decision.commands[write.link].cause, failed.get(write.link))
        picture = _after(situation, decision, writes, failed)
        # One pump that is known to be deaf must not cost the rest of the plant its control.
        self.good &= all(picture.duties[link].suspect == "deaf" for link in failed)
        return picture

    async def beat(self, situation: Situation, alarms: int) -> None:
        values = gate.signs_of_life(situation, self._beat, self.good, alarms)
        self._failures = await self._link.writer().write(values) if values else {}
        if HEARTBEAT in values:
            self._beat = int(values[HEARTBEAT])
            self.good = HEARTBEAT not in self._failures

    def conditions(self) -> Iterator[Condition]:
        if self._barred:
            message = (
                f"The gate barred a command that was out of range ({', '.join(self._barred)}), and"
                " the heartbeat has stopped. This is a fault in Pumpwright: please report it."
            )
            yield Condition("gate", "critical", message)
        if why := self._failures.get(HEARTBEAT):
            message = (
                f"The heartbeat cannot be written ({why}), so the PLC takes over. Check its tag."
            )
            yield Condition("heartbeat", "critical", message, 10.0)
        if why := self._failures.get(ALARM):
            message = f"The count of alarms cannot be written ({why}). Check handover.alarm."
            yield Condition("alarm_tag", "warning", message, 10.0)

    async def _write(self, writes: Sequence[Write]) -> dict[str, str]:
        """Why each link's write failed."""
        if not writes:
            return {}
        failures = await self._link.writer().write({w.signal: w.value for w in writes})
        return {signal.id: why for signal, why in failures.items()}

    def _unconfirmed(
        self, writes: Sequence[Write], readings: Mapping[Signal, Reading]
    ) -> dict[str, str]:
        overwritten = (link for link, count in self._rewrites.items() if count > _MOST_REWRITES)
        failed = dict.fromkeys(overwritten, "something else keeps changing it")
        for write in writes if self._scans_in_control > _TAKING_OVER_SCANS else ():
            reading = readings.get(write.signal)
            if reading is None or reading.quality is Quality.NO_ANSWER:
                failed[write.link] = "it cannot be read back"
            elif reading.value is not None and not gate.landed(write.value, reading):
                failed[write.link] = f"{write.signal.name} reads back as {reading.value:.4g}"
        return failed

    def _audit(self, write: Write, cause: str, failure: str | None) -> None:
        what = f"{write.signal} = {write.value:.4g} ({cause})"
        if failure:
            self._journal.event(
                "write", write.link, f"Failed to write {what}: {failure}.", "warning"
            )
        else:
            self.written += 1
            self._journal.event("write", write.link, f"Wrote {what}.")


def _after(
    situation: Situation, decision: Decision, writes: Sequence[Write], failed: Mapping[str, str]
) -> Picture:
    found, now_s = dict(situation.picture.duties), situation.snapshot.steady_s
    for link in dict.fromkeys(write.link for write in writes):
        if link in failed:
            found[link] = duties.refused(found[link], failed[link], now_s)
        else:
            actuator, value = situation.layout.actuators[link], decision.commands[link].value
            found[link] = duties.obeyed(actuator, found[link], value, now_s)
    return replace(situation.picture, duties=found)
