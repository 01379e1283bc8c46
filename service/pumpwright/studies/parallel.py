"""Runs independent jobs side by side: on this machine's cores, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pumpwright_adapters.errors import InputError

In = TypeVar("In")
Out = TypeVar("Out")

CONNECT_TIMEOUT_S = 20.0


@dataclass(frozen=True)
class Workers:
    """The default runs every job in the caller's own process."""

    count: int = 1
    client: Any = None  # Dask's, for a cluster

    def map(self, work: Callable[[In], Out], jobs: Iterable[In]) -> list[Out]:
        """The results in the jobs' order. A job's exception is raised here.

        Jobs are pickled, and a cluster's workers do not see this machine's files: pass data.
        """
        jobs = list(jobs)
        if self.client is not None:
            futures = [self.client.submit(partial(work, job), pure=False) for job in jobs]
            return list(self.client.gather(futures))
        if min(self.count, len(jobs)) <= 1:
            return [work(job) for job in jobs]
        import joblib

        parallel = joblib.Parallel(n_jobs=self.count)
        return list(parallel(joblib.delayed(work)(job) for job in jobs))


@contextmanager
def workers(jobs: int | None = None, dask: str | None = None) -> Iterator[Workers]:
    """`jobs` processes here (None: one per core), or the cluster whose scheduler is at `dask`."""
    import joblib

    if dask is None:
        yield Workers(jobs or joblib.cpu_count())
        return
    with _client(dask) as client:
        yield Workers(sum(client.nthreads().values()), client)


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--dask needs Dask: pip install 'pumpwright[dask]'") from error
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_TIMEOUT_S))
        except (OSError, ValueError) as error:
            raise InputError(
                f"--dask {address}: no scheduler answers ({error}); give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786"
            ) from error
        try:
            client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_S)
        except TimeoutError as error:
            raise InputError(
                f"--dask {address}: the cluster has no workers; start `dask worker {address}` "
                "where the same version of Pumpwright is installed"
            ) from error
        yield client
