"""Devices that we did not write, from tests/peers, each started on loopback."""

import json
import signal
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.programs import missing, need, started, wait_until

PEERS = Path(__file__).parent.parent / "peers"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


class Peer:
    def __init__(self, process):
        self.process = process

    def _ask(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self.process.stdout.readline()

    @contextmanager
    def stalled(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Slave(Peer):
    """Call it with a command of slave.c."""

    def __call__(self, word, a=0, b=-1):
        return int(self._ask(f"{word} {a} {b}"))

    def put(self, table, address, *words):
        for offset, word in enumerate(words):
            self(table, address + offset, word)


class NodePeer(Peer):
    """Call it with a command of server.js or client.js."""

    def __call__(self, *command):
        line = self._ask(json.dumps(command, default=str))
        while not line.startswith("="):  # node-opcua prints its own warnings here too
            assert line, "node-opcua ended"
            line = self.process.stdout.readline()
        return json.loads(line[1:])


def float_words(value):
    return struct.unpack(">HH", struct.pack(">f", value))


@contextmanager
def libmodbus_slave(folder, *where):
    program = folder / "slave"
    if not program.exists():
        build = [need("gcc"), PEERS / "slave.c", "-o", program, "-lmodbus"]
        built = subprocess.run(build, capture_output=True, text=True)
        if "modbus.h" in built.stderr:
            missing("libmodbus-dev is not installed")
        assert built.returncode == 0, built.stderr
    with started(program, *where, **PIPES) as process:
        slave = Slave(process)
        slave("count")  # answered once it listens
        yield slave


@contextmanager
def serial_pair(folder):
    ends = folder / "master", folder / "device"
    with started(need("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)):
        wait_until(lambda: all(end.exists() for end in ends), "socat")
        yield ends


def _node(script, *arguments):
    if not (PEERS / "node_modules" / "node-opcua").exists():
        missing("node-opcua is not installed; run `make peers`")
    return started(need("node"), PEERS / script, *arguments, **PIPES)


@contextmanager
def node_opcua_client(url, folder, mode="None"):
    with _node("client.js", url, folder, mode) as process:
        yield NodePeer(process)


@contextmanager
def node_opcua(port, folder, password):
    with _node("server.js", port, folder, password) as process:
        server = NodePeer(process)
        server("sessions")  # answered once it listens
        yield server
