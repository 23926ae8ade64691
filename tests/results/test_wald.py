"""Joint tests and the pseudo R-squared, against statsmodels and against known laws."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import panelqr as pq
from panelqr.results.effects.wald import joint_test
from tests.results.helpers import FEW, GRID, changed, close, run


def pooled(res):
    return res.draws("average").stack(s=["chain", "draw"]).transpose("s", ...)


def distance(contrasts):
    mean = contrasts.mean(axis=0)
    return mean @ np.linalg.solve(np.cov(contrasts.T), mean)


def test_constraints_at_one_level(res):
    x1, x2, x3 = pooled(res).sel(tau=0.1, term=["x1", "x2", "x3"]).to_numpy().T
    found = res.wald_test("x1 = 2 * x2, x3 = -3", tau=0.1)
    close(found.statistic, distance(np.column_stack([x1 - 2 * x2, x3 + 3])))
    assert found.df == 2 and "x1 = 2 * x2, x3 = -3 at 0.1" in repr(found)
    same = res.wald_test(([[0, 1, -2, 0], [0, 0, 0, 1], [0, 2, -4, 1]], [0, -3, -3]), 0.1)
    assert (same.df, same.statistic) == (2, pytest.approx(found.statistic))


def test_equal_slopes_at_three_levels_tests_the_differences(res):
    paths = pooled(res).interp(tau=[0.1, 0.5, 0.9]).sel(term=["x1", "x3"]).to_numpy()
    found = res.equal_slopes(["x1", "x3"], [0.1, 0.5, 0.9])
    close(found.statistic, distance(np.diff(paths, axis=1).reshape(-1, 4)))
    assert found.df == 4


def test_many_levels_take_few_directions_and_find_the_tail_effect(res):
    assert res.equal_slopes("x1").df == 2 and res.equal_slopes().df == 6
    assert res.equal_slopes("x1").pvalue < 0.01 and res.wald_test("x1 = 0").pvalue < 0.01


def test_a_flat_path_is_no_evidence_against_equal_slopes(res):
    average = res._fit.posterior.average
    flat = changed(res, average=average - average.mean(axis=(0, 1)) + 7)
    assert flat.equal_slopes().statistic < 1e-4


@pytest.mark.parametrize("freedom", [5, np.inf])
def test_p_values_follow_the_draws_tails(freedom):
    shape = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 9]])
    law = stats.multivariate_t(shape=shape, df=freedom, seed=0)
    draws, freedom = law.rvs(20_000), min(freedom, 1e6)
    one = joint_test("", draws[:, 2] + 3 * stats.t(freedom).isf(0.05))
    assert one.pvalue == pytest.approx(0.1, abs=0.01)
    # Hotelling's T-squared, from an F.
    square = 3 * stats.f(3, freedom - 2).isf(0.1) * freedom / (freedom - 2)
    three = joint_test("", draws + np.array([0, 0, 3]) * np.sqrt(square))
    assert three.pvalue == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda res: res.wald_test("x9 = 0"), "The terms are"),
        (lambda res: res.wald_test("x1 = 0, x1 = 1"), "contradict"),
        (lambda res: res.wald_test("x1 = 0", tau=GRID[0] / 2), "0.025"),
        (lambda res: res.equal_slopes("Intercept"), "always rises"),
        (lambda res: res.equal_slopes(taus=[0.5]), "two or more"),
    ],
)
def test_mistakes_are_named(res, call, words):
    with pytest.raises(ValueError, match=words):
        call(res)


def test_the_paper_s_likelihood_warns(published):
    with pytest.warns(pq.CalibrationWarning, match="too often"):
        published.equal_slopes("x1")


def test_one_unit_s_pseudo_r_squared_is_statsmodels():
    x, z, noise = np.random.default_rng(0).standard_normal((3, 1000))
    data = pd.DataFrame({"unit": 0, "period": range(1000), "x": x, "z": z})
    data["y"] = 50 + 2 * x - z + np.exp(x / 3) * noise
    model = pq.PanelQuantReg.from_formula(
        "y ~ x + z", data, entity="unit", time="period", quantiles=FEW
    )
    expected = [smf.quantreg("y ~ x + z", data).fit(q=tau).prsquared for tau in FEW]
    found = run(model, draws=100, warmup=100).prsquared
    assert list(found.index) == FEW
    close(found, expected, 0.005)


def test_the_pseudo_r_squared_counts_the_factor(res, data):
    def loss(residuals):
        return np.maximum(0.1 * residuals, -0.9 * residuals).sum()

    least = min(loss(data["y"] - value) for value in data["y"].nsmallest(60))
    close([res.prsquared[0.1], res.at(0.1).prsquared], 1 - loss(res.resid[0.1]) / least)
