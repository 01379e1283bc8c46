"""Reads and writes the tags of one OPC UA server. A slow node does not hold up the others.

A server may go to the device for each node, and may serve a session's requests in turn. So nodes
that miss the deadline are read one by one on a second session, until they are quick again.
"""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pumpwright_adapters.opcua.connection import Connection
from pumpwright_adapters.opcua.security import Credentials
from pumpwright_adapters.opcua.session import Session
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.signals import DeviceError, NoAnswerError, Quality, Reading, Signal

_TOO_SLOW = Reading(None, Quality.NO_ANSWER, detail="the server is too slow to read it")
_READ_TIMEOUTS = 3  # for all nodes together, for each by itself, and for looking them up again
_SLOW_TIMEOUTS = 4


class OpcUaChannel:
    def __init__(
        self, settings: OpcUaConnection, credentials: Credentials, tags: Mapping[Signal, OpcUaTag]
    ) -> None:
        self._tags, self._timeout_s = tags, settings.timeout_seconds
        self._main, self._second = (Connection(settings, credentials, tags) for _ in range(2))
        self._slow: dict[Signal, tuple[Reading, float]] = {}  # the last reading, and its time
        self._reading_slow: asyncio.Task[None] | None = None

    async def read(self) -> Mapping[Signal, Reading]:
        quick = [signal for signal in self._tags if signal not in self._slow]
        slow = dict(self._slow)
        try:
            read = partial(Session.read, signals=quick)
            found = await self._main.connect_and_call(read, _READ_TIMEOUTS)
        except DeviceError as error:
            return dict.fromkeys(self._tags, Reading(None, Quality.NO_ANSWER, detail=str(error)))
        now = time.monotonic()
        self._slow |= {signal: (_TOO_SLOW, now) for signal in quick if signal not in found}
        if self._slow and (self._reading_slow is None or self._reading_slow.done()):
            self._reading_slow = asyncio.create_task(self._read_slow())
        late = {signal: replace(each, age_s=now - at) for signal, (each, at) in slow.items()}
        return dict.fromkeys(self._tags, _TOO_SLOW) | late | found

    async def write(self, signal: Signal, value: float) -> None:
        write = partial(Session.write, signal=signal, value=value)
        if signal not in self._slow:
            return await self._main.call(write)
        try:
            await (self._second if self._second.is_open else self._main).call(write)
        except NoAnswerError as error:  # this says nothing of the server's other nodes
            raise DeviceError(str(error)) from error

    async def keep_alive(self) -> None:
        """A server has nothing to refresh."""

    async def close(self) -> None:
        if self._reading_slow:
            self._reading_slow.cancel()
            await asyncio.wait([self._reading_slow])
        await asyncio.gather(self._main.close(), self._second.close())

    async def _read_slow(self) -> None:
        for signal in list(self._slow):
            await self._second.connect()
            connection = self._second if self._second.is_open else self._main
            began, reading = time.monotonic(), _TOO_SLOW
            with suppress(DeviceError):
                read = partial(Session.read_one, signal=signal)
                reading = await connection.call(read, _SLOW_TIMEOUTS)
            now = time.monotonic()
            del self._slow[signal]
            if reading is _TOO_SLOW or now - began > self._timeout_s / 2:
                self._slow[signal] = reading, now
            if reading is _TOO_SLOW:  # the next node must not queue behind this one
                await self._second.close()
        if not self._slow:
            await self._second.close()
