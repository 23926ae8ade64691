import matplotlib
import pytest

from tests.workflows.helpers import SHORT, backtest, projections, quiet, small_panel

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    return small_panel()


@pytest.fixture(scope="session")
def models(data):
    return projections(data)


@pytest.fixture(scope="session")
def fitted(models):
    with quiet():
        return models.fit(**SHORT)


@pytest.fixture(scope="session")
def scores(models):
    """Six origins, which make two stretches of warm starts."""
    return backtest(models[1])
