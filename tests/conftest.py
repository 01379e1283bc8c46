import gc
import os

import pytest

# Each core has a worker already, and a library's own threads would only compete with them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The collector of cycles need not search the imported libraries again and again.
gc.set_threshold(20_000)


def pytest_collection_finish():
    gc.freeze()


def pytest_sessionfinish():
    gc.freeze()


@pytest.fixture
def brief_search(request, monkeypatch):
    """For a test that a poorer plan would not help to pass. It holds in this process only."""
    from tests.support.plans import brief_effort  # numpy must load after the lines above

    if not request.node.get_closest_marker("full_search"):
        monkeypatch.setattr("pumpwright.planning.search.loop.effort_for", brief_effort)
