import os
import socket
import sys

import pytest

from pumpwright.studies import parallel
from pumpwright.studies.parallel import Workers, workers
from pumpwright_adapters.errors import InputError
from tests.support.dask_cluster import dask_cluster


def test_one_worker_runs_jobs_in_this_process():
    assert Workers().map(lambda n: (n, os.getpid()), [1, 2]) == [(1, os.getpid()), (2, os.getpid())]


def test_several_workers_use_other_processes_and_keep_the_order():
    with workers(2) as pool:
        squares, pids = zip(*pool.map(lambda n: (n * n, os.getpid()), range(6)), strict=True)
        with pytest.raises(ZeroDivisionError):
            pool.map(lambda n: 1 / n, [1, 0])
    assert squares == (0, 1, 4, 9, 16, 25)
    assert os.getpid() not in pids


def test_jobs_go_to_the_workers_of_a_dask_cluster(tmp_path):
    with dask_cluster(tmp_path) as cluster, workers(dask=cluster.scheduler_address) as pool:
        results = pool.map(lambda n: (n * n, os.getpid()), range(4))
        pid = cluster.workers[0].pid
    assert results == [(0, pid), (1, pid), (4, pid), (9, pid)]


def test_a_cluster_with_no_workers_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 2.0)
    with (
        dask_cluster(tmp_path, workers=0) as cluster,
        pytest.raises(InputError, match="no workers"),
        workers(dask=cluster.scheduler_address),
    ):
        pass


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match="no scheduler answers"), workers(dask=address):
            pass


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pumpwright\[dask\]"), workers(dask="unused"):
        pass
