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
    # Uncorrelated normal scores in random order: free draws' tails would themselves be 4% off.
    scores = stats.norm.ppf((np.arange(PERIODS + 1) + 0.5) / (PERIODS + 1))
    drawn = rng.permuted(np.tile(scores, (2 + UNITS, 1)), axis=1)
    shocks, e = np.split(np.linalg.solve(np.linalg.cholesky(np.cov(drawn)), drawn), [2])
    f = np.array(
        [signal.lfilter([1], [1, -g], e) for g, e in zip(PERSISTENCE, shocks, strict=True)]
    )
    x = rng.standard_normal((UNITS, PERIODS + 1))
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


def assert_spread(found, forecast, expected):
    """A unit's own tail has a standard error of 4%, which the units' mean does not."""
    ratios = (found - forecast.quantiles[0.5]) / expected
    assert ratios.mean() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(ratios, 1, atol=0.12)


def test_unit_quantiles_shortfalls_and_moments(truth, forecast):
    # The last factors are known to 0.3, and part of that error is carried on.
    assert np.abs((forecast.mean - truth[1][:, -1]) / SD).max() < 0.35
    for level in (0.05, 0.95):
        assert_spread(forecast.quantiles[level], forecast, SD * stats.norm.ppf(level))
    for alpha in (0.05, 0.005):  # The second lies beyond the grid.
        expected = -SD * stats.norm.pdf(stats.norm.ppf(alpha)) / alpha
        assert_spread(forecast.expected_shortfall(alpha), forecast, expected)
    np.testing.assert_allclose(forecast.std, SD, rtol=0.05)
    assert forecast.skew.abs().max() < 0.2


def test_draws_move_together_by_the_loadings(forecast):
    found = np.corrcoef(forecast.sample(20_000, seed=0))
    np.testing.assert_allclose(found, COVARIANCE / np.outer(SD, SD), atol=0.1)


@pytest.mark.parametrize("weights", [np.arange(1.0, UNITS + 1), np.arange(UNITS) % 2])
def test_the_aggregate(forecast, weights):
    area, shares = forecast.aggregate(pd.Series(weights)), weights / weights.sum()
    sd, mean = np.sqrt(shares @ COVARIANCE @ shares), area.mean[PERIODS]
    assert mean == pytest.approx(shares @ forecast.mean, abs=0.02)
    for level in (0.05, 0.95):
        found = area.quantiles.loc[PERIODS, level] - mean
        assert found == pytest.approx(sd * stats.norm.ppf(level), rel=0.05)
    assert area.expected_shortfall().item() - mean == pytest.approx(-2.063 * sd, rel=0.05)


def test_risk_given_the_past_is_the_one_step_quantile(truth, results):
    rows = truth[0].loc[pd.IndexSlice[[0, 15], 500::40], :]
    unit, time = rows.index.to_frame().to_numpy().T
    found = results.gar(0.05, rows, given="past")
    errors = (found - truth[1][unit, time]) / SD[unit] - stats.norm.ppf(0.05)
    assert abs(errors.mean()) < 0.08 and errors.std() < 0.2
