import pytest

from pumpwright.web.server import StatusServer
from pumpwright_adapters.store.store import Store
from tests.support.sites import make_site


@pytest.fixture
def site(tmp_path):
    return make_site(tmp_path)


@pytest.fixture
def store():
    with Store(None) as store:
        yield store


@pytest.fixture
def server(site, store):
    server = StatusServer(site, store, "127.0.0.1:0")
    assert server.start() is None
    yield server
    server.stop()
