from contextlib import closing

from pumpwright.daemon.host.runners import ProcessRunner
from pumpwright.daemon.ports import Job
from tests.support.programs import wait_until


def test_a_job_is_sent_as_it_was_when_it_was_started():
    caches = {n: Job("plan", len, ()) for n in range(20_000)}
    with closing(ProcessRunner()) as runner:
        runner.start(Job("plan", len, (caches,)))
        caches.clear()
        assert wait_until(runner.poll, "the job").value == 20_000
