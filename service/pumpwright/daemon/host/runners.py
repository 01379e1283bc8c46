"""Runners that keep slow work away from the scan: a process, and a thread."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import BinaryIO

from pumpwright.daemon.host.system import follow_parent, worker_options
from pumpwright.daemon.ports import Job, JobResult

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class ThreadRunner:
    """For work that is sure to end. A cancelled job runs on, and its outcome is dropped."""

    def __init__(self) -> None:
        self._outcomes: SimpleQueue[JobResult] = SimpleQueue()

    def start(self, job: Job) -> None:
        outcomes = self._outcomes = SimpleQueue()
        Thread(target=lambda: outcomes.put(job.run()), name=job.kind, daemon=True).start()

    def poll(self) -> JobResult | None:
        try:
            return self._outcomes.get_nowait()
        except Empty:
            return None

    def cancel(self) -> None:
        self._outcomes = SimpleQueue()


class ProcessRunner(ThreadRunner):
    """A child process, started anew whenever it has died or been cancelled.

    Call it from a thread that lasts: Linux ends the child when that thread ends.
    Unless `keep`, the process ends after each job, and gives its memory back.
    """

    def __init__(self, keep: bool = True) -> None:
        super().__init__()
        self._keep = keep
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self, job: Job) -> None:
        outcomes = self._outcomes = SimpleQueue()
        try:
            # Here, and not in the thread: a scan goes on filling the caches of what the job holds.
            pickled = pickle.dumps(job)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            outcomes.put(JobResult(error=f"it cannot be sent to its process ({error})"))
            return
        try:
            if self._process is None or self._process.poll() is not None:
                self.close()
                self._process = start_worker(__name__)
        except OSError as error:
            outcomes.put(JobResult(error=f"its process cannot be started ({error.strerror})"))
            return
        process = self._process
        Thread(
            target=lambda: outcomes.put(_ask(process, pickled)), name=job.kind, daemon=True
        ).start()

    def poll(self) -> JobResult | None:
        outcome = super().poll()
        if outcome and (not self._keep or outcome.error):
            self.close()
        return outcome

    def cancel(self) -> None:
        super().cancel()
        self.close()

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            Thread(target=_reap, args=(process,), name="reaper", daemon=True).start()


def start_worker(module: str) -> subprocess.Popen[bytes]:
    """Runs a module that calls `become_worker`. Pickles go through its input and output."""
    # With -P, a file in the working folder cannot stand in for a module.
    command = [sys.executable, "-P", "-m", module, str(os.getpid())]
    environment, pipe = _ONE_THREAD | dict(os.environ), subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, **worker_options())


def become_worker() -> BinaryIO:
    """Returns the pipe for answers."""
    follow_parent(int(sys.argv[1]))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print
    return answers


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            assert pipe
            pipe.close()


def _ask(process: subprocess.Popen[bytes], job: bytes) -> JobResult:
    assert process.stdin and process.stdout
    try:
        process.stdin.write(job)
        process.stdin.flush()
        outcome: JobResult = pickle.load(process.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        return JobResult(error=f"its process died (status {process.returncode})")
    return outcome


def _serve() -> None:
    answers = become_worker()
    with suppress(EOFError, BrokenPipeError):
        while True:
            answers.write(pickle.dumps(pickle.load(sys.stdin.buffer).run()))
            answers.flush()


if __name__ == "__main__":
    _serve()
