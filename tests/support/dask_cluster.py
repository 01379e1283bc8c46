"""A real Dask cluster on loopback."""

from contextlib import contextmanager

import pytest


@contextmanager
def dask_cluster(folder, workers=1):
    """Yields the cluster; `scheduler_address` is what `--dask` takes."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",  # None would leave the health routes on a default port
        scheduler_kwargs={"dashboard": False},
        local_directory=str(folder),
    ) as cluster:
        yield cluster
