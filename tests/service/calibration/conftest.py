import pytest

from tests.support.histories import Operator, run_plant, worn
from tests.support.sites import make_site


@pytest.fixture(scope="package")
def hillside(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("hillside"), "hillside")


@pytest.fixture(scope="package")
def truth(hillside):
    return hillside.model.adjusted(worn(hillside, "MAIN"))


@pytest.fixture(scope="package")
def days(hillside, truth):
    """Eight exact days of the worn plant, at all sorts of speeds."""
    return run_plant(hillside, truth, 8, Operator(hillside))


@pytest.fixture(scope="package")
def week(days):
    return days.rows(0, 7 * 288)
