import warnings

import matplotlib
import pytest

import panelqr as pq
from tests.results.helpers import FORMULA, GRID, NO_FACTOR, fit, frame

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _no_unexpected_warnings(request):
    with warnings.catch_warnings():
        if not request.node.get_closest_marker("filterwarnings"):
            warnings.simplefilter("error", pq.PanelQRWarning)
            warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(scope="package")
def data():
    return frame()


@pytest.fixture(scope="package")
def res(data):
    return fit(FORMULA, data, GRID, draws=200)


@pytest.fixture(scope="package")
def published(data):
    """The paper's preset, whose Sigma is full."""
    return fit(FORMULA, data, GRID, draws=60, preset="published")


@pytest.fixture(scope="package")
def no_factor(data):
    return fit(NO_FACTOR, data)


@pytest.fixture(scope="package")
def one_level(data):
    return fit(FORMULA, data, 0.1)


@pytest.fixture(scope="package")
def curved(data):
    return fit(FORMULA, data, scaling={"x1": "logistic", "x2": "rank"}, prior="inverse_wishart")


@pytest.fixture(params=["res", "published", "no_factor", "one_level", "curved"])
def each(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["res", "published", "no_factor", "one_level"])
def affine(request):
    return request.getfixturevalue(request.param)
