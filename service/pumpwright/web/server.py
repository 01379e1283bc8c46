"""Serves the status page from a thread of its own, so that no visitor can delay a scan."""

import socket
from collections.abc import Callable
from threading import Event, Thread

import uvicorn

from pumpwright.control.status import Status
from pumpwright.planning.plan import Plan
from pumpwright.planning.situation import Situation
from pumpwright.site.schema.operation import host_and_port, local_url
from pumpwright.site.site import Site
from pumpwright.web.routes import build_app
from pumpwright.web.status_document import StatusCache
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.store import Store

RETRY_S = 5.0
MAX_CONNECTIONS = 200


class StatusServer:
    def __init__(self, site: Site, store: Store, listen: str | None = None) -> None:
        """`listen` wins over the site file's. Port 0 takes any free port."""
        try:
            self._host, self._port = host_and_port(listen or site.settings.web.listen)
        except ValueError as error:
            raise InputError(f"cannot listen on {listen!r}: {error}") from error
        self.cache = StatusCache(site.settings.control.scan_seconds)
        self.fault: str | None = None  # why the page is not being served
        self._server = uvicorn.Server(
            uvicorn.Config(
                build_app(site, store, self.cache, self._host),
                log_config=None,
                log_level="error",
                access_log=False,
                server_header=False,
                lifespan="off",
                ws="none",
                limit_concurrency=MAX_CONNECTIONS,
                timeout_graceful_shutdown=1,
            )
        )
        self._stopping = Event()
        self._thread: Thread | None = None

    @property
    def url(self) -> str:
        return local_url(self._host, self._port)

    def start(self) -> str | None:
        """Returns the fault if the address cannot be had, and goes on trying for it."""
        self._thread = Thread(target=self._run, args=(self._bind(),), name="web", daemon=True)
        self._thread.start()
        return self.fault

    def publish(
        self, status: Status, plan: Plan | None, situation: Callable[[], Situation] | None = None
    ) -> None:
        self.cache.post(status, plan, situation)

    def stop(self) -> None:
        self._stopping.set()
        self._server.should_exit = True
        if self._thread:
            self._thread.join(5)

    def _bind(self) -> socket.socket | None:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            listener = socket.create_server((self._host, self._port), family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
            self.fault = f"The status page cannot listen at {self.url} ({cause}); change web.listen"
            return None
        self._port, self.fault = listener.getsockname()[1], None
        return listener

    def _run(self, listener: socket.socket | None) -> None:
        while listener is None:
            if self._stopping.wait(RETRY_S):
                return
            listener = self._bind()
        with listener:
            self._server.run([listener])
