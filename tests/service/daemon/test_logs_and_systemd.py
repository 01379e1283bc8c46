import json
import socket
import subprocess
import sys
import uuid

import pytest

from pumpwright.daemon.host.systemd import Notifier

SCRIPT = r"""
import logging, sys
from pumpwright.daemon.host.logs import configure_logging
configure_logging(sys.argv[1])
logging.getLogger("pumpwright.x").info("reason: %s", "one\ntwo\x1b[2J", extra={"pump": "P1"})
logging.getLogger("pymodbus").error("repeated on every scan")
"""


def logged(format):
    command = [sys.executable, "-c", SCRIPT, format]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_a_json_record_is_one_line_with_its_extra_keys():
    (line,) = logged("json").splitlines()
    record = json.loads(line)
    assert (record["level"], record["pump"]) == ("info", "P1")
    assert record["message"] == "reason: one\ntwo\x1b[2J"


def test_text_in_a_record_cannot_forge_a_line():
    (line,) = logged("text").splitlines()
    assert line.endswith(r"reason: one\ntwo\x1b[2J")


@pytest.mark.skipif(sys.platform != "linux", reason="abstract sockets are Linux's")
def test_systemd_hears_readiness_and_the_watchdog(monkeypatch):
    name = uuid.uuid4().hex
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        notifier = Notifier()
        notifier.ready()
        notifier.alive("held\nMAINPID=1")
        assert systemd.recv(999) == b"READY=1"
        assert systemd.recv(999) == b"WATCHDOG=1\nSTATUS=held MAINPID=1"
        for _ in range(2000):  # far more than its queue holds: none may block
            notifier.alive()
    notifier.stopping()
