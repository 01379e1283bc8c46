"""Carries what the gate admits to the plant, reads it back, and then advances the heartbeat.

Nothing else in the daemon holds a writer.
"""

from collections.abc import Iterator, Mapping, Sequence

from pumpwright.control import write_gate
from pumpwright.control.alarms import Condition
from pumpwright.control.decide import Decision
from pumpwright.control.inputs import ControlInputs
from pumpwright.control.write_gate import Write
from pumpwright.daemon.ports import PlantConnection
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright.estimation.actuator_monitor import (
    ActuatorState,
    after_confirmed_write,
    after_failed_write,
)
from pumpwright_adapters.signals import ALARM, HEARTBEAT, Quality, Reading, Signal

_TAKING_OVER_SCANS = 2  # until it has seen a heartbeat, a PLC may overwrite its command registers
_MAX_REWRITES = 4


class CommandWriter:
    def __init__(self, connection: PlantConnection, event_log: EventLog) -> None:
        self._connection, self._event_log = connection, event_log
        self.written = 0
        self.good = False  # the last scan earned a heartbeat
        self._beat: int | None = None
        self._scans_in_control = 0
        self._rewrites: dict[str, int] = {}  # scans in a row that found our command changed
        self._out_of_range: tuple[str, ...] = ()
        self._failures: Mapping[Signal, str] = {}

    async def write(
        self, inputs: ControlInputs, decision: Decision, last_commands: Mapping[str, float]
    ) -> Mapping[str, ActuatorState]:
        """Returns the state of each actuator after its writes."""
        self._scans_in_control = (self._scans_in_control + 1) * decision.in_control
        admitted = write_gate.admit(inputs, decision, last_commands)
        self._out_of_range = admitted.out_of_range
        self.good = decision.in_control and not admitted.out_of_range
        self._rewrites = {
            write.link: self._rewrites.get(write.link, 0) + 1
            for write in (*admitted.setpoints, *admitted.switches)
            if decision.commands[write.link].value == last_commands.get(write.link)
        }
        if not (admitted.setpoints or admitted.switches):
            return inputs.plant.actuators
        failed = await self._send(admitted.setpoints)
        # A pump must not start at a speed that was not meant, but it may always stop.
        switches = [w for w in admitted.switches if w.link not in failed or not w.value]
        failed |= await self._send(switches)
        writes = [*admitted.setpoints, *switches]
        if sent := [write for write in writes if write.link not in failed]:
            failed |= self._unconfirmed(sent, await self._connection.read())
        for write in writes:
            self._audit(write, decision.commands[write.link].cause, failed.get(write.link))
        states, now_s = dict(inputs.plant.actuators), inputs.snapshot.steady_s
        for link in dict.fromkeys(write.link for write in writes):
            if link in failed:
                states[link] = after_failed_write(states[link], failed[link], now_s)
            else:
                actuator, value = inputs.config.actuators[link], decision.commands[link].value
                states[link] = after_confirmed_write(actuator, states[link], value, now_s)
        # One pump whose writes are known to fail must not stop control of the rest of the plant.
        self.good &= all(states[link].suspect == "write failed" for link in failed)
        return states

    async def beat(self, inputs: ControlInputs, alarms: int) -> None:
        values = write_gate.handover_writes(inputs, self._beat, self.good, alarms)
        self._failures = await self._connection.writer().write(values) if values else {}
        if HEARTBEAT in values:
            self._beat = int(values[HEARTBEAT])
            self.good = HEARTBEAT not in self._failures

    def conditions(self) -> Iterator[Condition]:
        if self._out_of_range:
            message = (
                f"The gate blocked commands out of range ({', '.join(self._out_of_range)}), and"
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

    async def _send(self, writes: Sequence[Write]) -> dict[str, str]:
        """Why each link's write failed."""
        if not writes:
            return {}
        failures = await self._connection.writer().write({w.signal: w.value for w in writes})
        return {signal.id: why for signal, why in failures.items()}

    def _unconfirmed(
        self, writes: Sequence[Write], readings: Mapping[Signal, Reading]
    ) -> dict[str, str]:
        overwritten = (link for link, count in self._rewrites.items() if count > _MAX_REWRITES)
        failed = dict.fromkeys(overwritten, "something else keeps changing it")
        for write in writes if self._scans_in_control > _TAKING_OVER_SCANS else ():
            reading = readings.get(write.signal)
            if reading is None or reading.quality is Quality.NO_ANSWER:
                failed[write.link] = "it cannot be read back"
            elif reading.value is not None and not write_gate.reads_back(write.value, reading):
                failed[write.link] = f"{write.signal.name} reads back as {reading.value:.4g}"
        return failed

    def _audit(self, write: Write, cause: str, failure: str | None) -> None:
        what = f"{write.signal} = {write.value:.4g} ({cause})"
        if failure:
            self._event_log.event(
                "write", write.link, f"Failed to write {what}: {failure}.", "warning"
            )
        else:
            self.written += 1
            self._event_log.event("write", write.link, f"Wrote {what}.")
