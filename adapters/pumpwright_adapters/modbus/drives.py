"""Does for one drive what a PLC would: the start sequence, and the control word's refresh."""

import asyncio
import math
import time

from pumpwright_adapters.modbus.line import Line
from pumpwright_adapters.modbus.profiles import Drive
from pumpwright_adapters.signals import DeviceError

_POLL_S = 0.05
_QUIET_WATCHDOGS = 1.5


class DriveControl:
    def __init__(self, line: Line, device: int, settings: Drive, patience_s: float) -> None:
        self.device = device
        self._line = line
        self._family = settings.family
        self._watchdog_s = settings.watchdog_seconds
        self._patience_s = patience_s
        self._commanded_at = -math.inf

    @property
    def needs_quiet(self) -> bool:
        """Whether to pause reading, which hides from the drive that its commands have ended."""
        overdue = (time.monotonic() - self._commanded_at) / self._watchdog_s - 1
        return self._family.reads_feed_watchdog and 0 < overdue < _QUIET_WATCHDOGS

    async def command(self, run: bool) -> None:
        """Raises DeviceError if the drive is not available, or does not follow."""
        if not run:
            return await self._send(self._family.stop)
        steps = self._family.start
        deadline = time.monotonic() + self._patience_s
        while True:
            status = await self._word(self._family.status_word)
            if not self._family.available.holds(status):
                await self._send(self._family.stop)  # or a reset would start it unasked
                raise DeviceError(f"the drive is tripped or in local mode (status {status:#06x})")
            done = max(
                (n for n, step in enumerate(steps, 1) if step.until.holds(status)), default=0
            )
            if done >= len(steps) - 1:
                return await self._send(steps[-1].write)
            if time.monotonic() > deadline:
                raise DeviceError(f"the drive is not ready to start (status {status:#06x})")
            await self._send(steps[done].write)
            await asyncio.sleep(_POLL_S)

    async def refresh(self) -> None:
        """Repeats the command that the drive holds, which keeps its lost-link action away."""
        held = await self._word(self._family.control_word)
        await self.command(run=held == self._family.start[-1].write)

    async def _word(self, address: int) -> int:
        return (await self._line.read(self.device, "holding", address, 1))[0]

    async def _send(self, word: int) -> None:
        await self._line.write(self.device, "holding", self._family.control_word, [word])
        self._commanded_at = time.monotonic()
