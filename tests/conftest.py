"""One simulated registry and its posterior, which most tests share."""

import pytest
from threadpoolctl import threadpool_limits

import bayescr as bcr
from tests.helpers import fit, over


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """The tests run in several processes, whose BLAS threads would compete."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def simulation():
    return bcr.simulate.registry(4000, seed=1)


@pytest.fixture(scope="session")
def model(simulation):
    return simulation.model(mechanisms=over(bcr.Validation(8, 148)))


@pytest.fixture(scope="session")
def posterior(model):
    return fit(model)
