"""Results that the tests of several packages read. Each is fitted once, when first asked for."""

import gc

import pytest
from hypothesis import settings

from tests.results.helpers import FORMULA, GRID, NO_FACTOR, fit, frame
from tests.workflows.helpers import SHORT, backtest, projections, quiet, small_panel

# Numba keeps so many objects that frequent collections take a twentieth of the run.
gc.set_threshold(50_000, 20, 50)
# Every property test is seeded, and none is timed: a first example may have to compile.
settings.register_profile("seeded", deadline=None, derandomize=True, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def res():
    return fit(FORMULA, frame(), GRID, draws=200)


@pytest.fixture(scope="session")
def published():
    """The paper's preset, whose Sigma is full."""
    return fit(FORMULA, frame(), GRID, draws=60, preset="published")


@pytest.fixture(scope="session")
def no_factor():
    return fit(NO_FACTOR, frame())


@pytest.fixture(scope="session")
def one_level():
    return fit(FORMULA, frame(), 0.1)


@pytest.fixture(scope="session")
def curved():
    return fit(FORMULA, frame(), scaling={"x1": "logistic", "x2": "rank"}, prior="inverse_wishart")


@pytest.fixture(params=["res", "published", "no_factor", "one_level", "curved"])
def each(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def models():
    return projections(small_panel())


@pytest.fixture(scope="session")
def fitted(models):
    with quiet():
        return models.fit(**SHORT)


@pytest.fixture(scope="session")
def scores(models):
    """Six origins, which make two stretches of warm starts."""
    return backtest(models[1])
