"""A Gaussian panel with unequal loadings on two factors, where every answer has a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import panelqr as pq
from tests.workflows.helpers import quiet

UNITS, PERIODS, PERSISTENCE = 16, 1000, np.array([0.6, 0.3])
LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
LOADINGS = np.column_stack([np.linspace(0.2, 1.8, UNITS), np.tile([0.8, -0.8], UNITS // 2)])
COVARIANCE = LOADINGS @ LOADINGS.T + np.eye(UNITS)
SD = np.sqrt(COVARIANCE.diagonal())


@pytest.fixture(scope="module")
def truth():
    """The data, whose last outcomes are unknown, and each row's mean given the factors' past."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((2, PERIODS + 1))
    f = np.array(
        [signal.lfilter([1], [1, -g], e) for g, e in zip(PERSISTENCE, shocks, strict=True)]
    )
    x, e = rng.standard_normal((2, UNITS, PERIODS + 1))
    y = x + LOADINGS @ f + e
    y[:, -1] = np.nan
    index = pd.MultiIndex.from_product([range(UNITS), range(PERIODS + 1)], names=["unit", "time"])
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index), x + LOADINGS @ (f - shocks)


@pytest.fixture(scope="module")
def results(truth):
    with quiet():
        model = pq.PanelQuantReg.from_formula(
            "y ~ x | factor()", truth[0], quantiles=LEVELS, factors=2
        )
        return model.fit("variational", draws=200, chains=1, seed=0, n_jobs=1)


@pytest.fixture(scope="module")
def forecast(results):
    return results.forecast()


def test_unit_quantiles(truth, forecast):
    median = forecast.quantiles[0.5].to_numpy()
    # The last factors are known to 0.3, and part of that error is carried on.
    assert np.abs((median - truth[1][:, -1]) / SD).max() < 0.35
    for level in (0.05, 0.95):
        found = (forecast.quantiles[level] - median) / (SD * stats.norm.ppf(level))
        assert found.mean() == pytest.approx(1, abs=0.05)
        # A unit's own quantile has a standard error of 4%.
        np.testing.assert_allclose(found, 1, atol=0.12)


def test_draws_move_together_by_the_loadings(forecast):
    found = np.corrcoef(forecast.sample(20_000, seed=0))
    np.testing.assert_allclose(found, COVARIANCE / np.outer(SD, SD), atol=0.1)
