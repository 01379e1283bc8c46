"""Tells systemd that the daemon is up and scanning, by the protocol of sd_notify(3)."""

import os
import socket
import sys
from contextlib import suppress


class Notifier:
    """Does nothing outside systemd. It never blocks and never raises."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address

    def ready(self) -> None:
        self._send("READY=1")

    def alive(self, status_text: str = "") -> None:
        """Feeds the watchdog. Call it only after a scan that completed."""
        # A line break would begin another instruction to systemd.
        self._send(f"WATCHDOG=1\nSTATUS={' '.join(status_text.split())[:200]}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address and sys.platform != "win32":
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(message.encode(errors="replace"), self._address)
