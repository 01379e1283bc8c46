"""Posts each change of an alarm to an address, from a thread of its own."""

import json
import os
import urllib.error
import urllib.request
from collections import deque
from datetime import datetime
from http.client import HTTPException
from threading import Event, Thread

from pumpwright.control.alarms import AlarmChange
from pumpwright.site.schema.operation import is_web_address
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError

MAX_WAITING = 200  # then the oldest is dropped
TIMEOUT_S = 5.0
RETRIES_S = (1.0, 5.0, 30.0, 120.0, 300.0)


def webhook_url(site: Site) -> str | None:
    """Raises InputError if the site names a variable that holds no address."""
    control = site.settings.control
    if control.webhook_env is None:
        return control.webhook
    if not is_web_address(url := os.environ.get(control.webhook_env, "")):
        raise InputError(
            f"{site.path}: control.webhook_env: the variable {control.webhook_env} holds no http or"
            " https address; set it"
        )
    return url


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        return None  # a redirected POST becomes a GET, and the alarm would be lost unnoticed


class Webhook:
    def __init__(self, site_name: str, url: str | None) -> None:
        self.url, self._site_name = url, site_name
        self.fault: str | None = None
        self._waiting: deque[bytes] = deque(maxlen=MAX_WAITING)
        self._wake, self._stopping = Event(), Event()
        self._thread = Thread(target=self._run, name="webhook", daemon=True)
        self._thread.start()

    def announce(self, change: AlarmChange, time: datetime) -> None:
        alarm = change.condition
        if self.url and alarm.id != "webhook":
            body = {
                "site": self._site_name,
                "time": time.isoformat(timespec="seconds"),
                "id": alarm.id,
                "state": change.turn,
                "severity": alarm.severity,
                "message": alarm.message,
                "text": f"{self._site_name}: {alarm.id} {change.turn}. {alarm.message}",
            }
            self._waiting.append(json.dumps(body).encode())
            self._wake.set()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wake.wait()
            self._wake.clear()
            while self._waiting:
                body = self._waiting.popleft()
                for pause_s in (*RETRIES_S, 0.0):
                    self.fault = self._post(body)
                    if self.fault is None or self._stopping.wait(pause_s):
                        break

    def _post(self, body: bytes) -> str | None:
        """Why it failed, in words that leave out the address, which may hold a secret."""
        if self.url is None:
            return None
        try:
            request = urllib.request.Request(self.url, body, {"Content-Type": "application/json"})
            urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"it answers with status {error.code}"
        except (OSError, HTTPException, ValueError):
            return "it cannot be reached"
        return None
