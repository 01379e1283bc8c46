"""Keeps one OPC UA connection up, and holds every call on it to a deadline."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar

from asyncua import ua

from pumpwright_adapters.addresses import cause
from pumpwright_adapters.opcua.security import Credentials
from pumpwright_adapters.opcua.session import Session
from pumpwright_adapters.opcua.settings import OpcUaConnection, OpcUaTag
from pumpwright_adapters.signals import DeviceError, NoAnswerError, Signal

# asyncua logs a traceback for every failed call and, when verbose, the login request itself.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)

T = TypeVar("T")
Request = Callable[[Session], Awaitable[T]]

_CONNECT_TIMEOUTS = 5  # a secured handshake is many requests, and a PLC is slow at RSA
_STALLS_PER_SESSION = 3
_LOGIN_PAUSE_S = 60  # a wrong password at every scan would lock the account
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_DISTRUST = ("BadSecurityChecksFailed", "BadCertificateUntrusted")


class Connection:
    def __init__(
        self, settings: OpcUaConnection, credentials: Credentials, tags: Mapping[Signal, OpcUaTag]
    ) -> None:
        self._settings = settings
        self._credentials = credentials
        self._tags = tags
        self._session: Session | None = None
        self._connecting: asyncio.Task[None] | None = None
        self._spent: Session | None = None
        self._stalls = 0
        self._fault = "not connected yet"
        self._next_login_at = 0.0

    @property
    def is_open(self) -> bool:
        return self._session is not None

    async def connect_and_call(self, request: Request[T], timeouts: int = 1) -> T:
        if self.is_open:
            try:
                return await self.call(request, timeouts)
            except NoAnswerError:
                # A session that has merely ended since the last scan need not cost this one.
                if self._stalls:
                    raise
        await self.connect()
        return await self.call(request, timeouts)

    async def close(self) -> None:
        if self._connecting:
            self._connecting.cancel()
            await asyncio.wait([self._connecting])
        for session in (self._session, self._spent):
            if session:
                await session.close()
        self._session = self._spent = None

    async def call(self, request: Request[T], timeouts: int = 1) -> T:
        """Raises DeviceError."""
        if self._session is not None:
            try:
                async with asyncio.timeout(self._settings.timeout_seconds * timeouts):
                    result = await request(self._session)
            except DeviceError:
                raise
            except Exception as error:  # asyncua lets through whatever a damaged message causes
                self._fault = self._describe(error)
                # A stalled server keeps its session, so a new one for each stall would use them up.
                self._stalls = self._stalls + 1 if isinstance(error, TimeoutError) else 0
                if self._session and not 0 < self._stalls < _STALLS_PER_SESSION:
                    self._session, self._spent = None, self._session
            else:
                self._stalls = 0
                return result
        raise NoAnswerError(f"{self._settings.shown_url}: {self._fault}")

    async def connect(self) -> None:
        """A handshake that outlasts the wait carries on, and a later scan finds it done."""
        if self.is_open:
            return
        is_first = self._connecting is None
        if self._connecting is None or self._connecting.done():
            if time.monotonic() < self._next_login_at:
                return
            self._connecting = asyncio.create_task(self._connect())
        wait_s = None if is_first else self._settings.timeout_seconds
        await asyncio.wait([self._connecting], timeout=wait_s)

    async def _connect(self) -> None:
        if self._spent:
            await self._spent.close()
        limit_s = self._settings.timeout_seconds * _CONNECT_TIMEOUTS
        session = self._spent = Session(self._settings, self._tags, limit_s)
        try:
            async with asyncio.timeout(limit_s):
                await session.open(self._credentials)
        except Exception as error:
            self._fault = f"cannot connect: {self._describe(error)}"
            if _status_name(error) in _LOGIN_REFUSALS:
                self._next_login_at = time.monotonic() + _LOGIN_PAUSE_S
        else:
            self._session, self._spent, self._stalls = session, None, 0

    def _describe(self, error: Exception) -> str:
        status = _status_name(error)
        if status in _LOGIN_REFUSALS:
            return f"{status}; check the user and the password or certificate"
        # asyncua fails an assertion when the server answers a request for a channel with a fault.
        if status in _DISTRUST or (isinstance(error, AssertionError) and self._settings.is_secured):
            refusal = status or "the secure channel was refused"
            return f"{refusal}; have the server trust Pumpwright's client certificate"
        return status or cause(error)


def _status_name(error: Exception) -> str:
    return str(ua.StatusCode(error.code).name) if isinstance(error, ua.UaStatusCodeError) else ""
