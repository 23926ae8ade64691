"""The debiasing step and its error, against simulated truth, least squares and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, signal, special, stats

import panelqr as pq
from benchmarks import designs
from panelqr.inference import step
from panelqr.inference.average import Sieve
from panelqr.inference.response import step_response
from panelqr.numerics.roots import find_root
from tests.inference.helpers import draw, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")
GAP = [-1, 0, 1]


def simulated(units, periods, seed, **options):
    truth = pq.simulate(units, periods, quantiles=designs.LEVELS, seed=seed, **options)
    model = pq.PanelQuantReg.from_formula(truth.formula, truth.data, quantiles=designs.LEVELS)
    return model.fit("variational", draws=100, chains=1, n_jobs=1).params, truth.params


def test_five_periods_keep_the_tail_effect_and_the_spread_of_units_with_unequal_scales():
    found, truth = simulated(4000, 5, 0, scale_spread=0.5, tail_effect=1.5, factor=False)
    kept = [row @ found @ GAP / (row @ truth @ GAP) for row in ([0, 1, 0, 0], [1, 0.5, 0, 0])]
    # The first has a standard error of about 0.03. Left in, the rows' pulls take a fifth of it.
    assert kept == pytest.approx([1, 1], abs=0.1)


def test_a_factor_that_three_periods_cannot_tell_from_a_term_does_not_widen_the_quantiles():
    for seed in range(3):
        found, truth = simulated(1500, 3, 1000 + seed, errors="skewed", tail_effect=1.5)
        spreads = [[1, 0.5, 0, 0] @ each @ GAP for each in (found, truth)]
        assert spreads[0] == pytest.approx(spreads[1], rel=0.25)


def test_the_error_of_a_median_slope_is_powell_s_where_the_spread_is_curved():
    def curvature(x):
        return x**2 * stats.norm.pdf(x) * stats.norm.pdf(0) / np.sqrt(0.4 + x**2)

    expected = 0.5 / integrate.quad(curvature, -8, 8)[0] / np.sqrt(200 * 60)
    results = fit(draw(designs.curved, 200, 60), draws=400)
    # One density for all rows would give 0.72 of it.
    assert results.bse.loc["x", 0.5] == pytest.approx(expected, rel=0.17)


@pytest.mark.parametrize("thinner", [1.0, 0.4])
def test_the_response_solves_two_groups_of_unequal_density(thinner):
    rng, count = np.random.default_rng(0), 40_000
    x = np.c_[np.ones(count), rng.random(count) < 0.3]
    rows, density = x @ np.linalg.inv(x.T @ x), np.where(x[:, 1], thinner, 1.0)
    densities = (density * rng.exponential(size=count))[:, None]
    found = step_response(rows, densities, Sieve(np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 2))))
    expected = np.linalg.inv(x.T * density / density.mean() @ rows)
    np.testing.assert_allclose(found, expected, atol=0.06)


@pytest.mark.parametrize("seed", range(10))
def test_tails_hold_their_share_where_a_few_wild_periods_decide_a_slope(seed):
    rng, shape = np.random.default_rng(seed), (48, 80)
    levels = [0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]
    wild = 1 + 9 * np.exp(-np.arange(shape[1]) / 10)
    factor = signal.lfilter([1], [1, -0.5], 3 * wild * rng.standard_normal(shape[1]))
    factor[1:4] -= 40
    y = factor + wild * rng.standard_t(4, shape) * rng.lognormal(0, 0.5, (shape[0], 1))
    unit, period = np.indices(shape).reshape(2, -1)
    data = pd.DataFrame({"unit": unit, "period": period, "y": y.ravel()})
    model = pq.PanelQuantReg.from_formula("y ~ lag(y) + C(unit) | factor()", data, quantiles=levels)
    below = (model.fit("variational", draws=100, chains=1).resid < 0).mean()
    # In the sample, tails hold a little less. A step that swings past its root leaves them empty.
    np.testing.assert_allclose(special.ndtri(below), special.ndtri(levels), atol=0.5)


def test_a_root_is_found_where_newton_s_steps_would_swing_ever_wider():
    matrix, root = np.array([[6.0, 1.0], [1.0, 0.5]]), np.array([2.0, -1.0])

    def function(point):
        return np.arctan(root - point) @ matrix

    found, solved = find_root(function, np.zeros(2), function(np.zeros(2)), np.eye(2), 1e-3)
    np.testing.assert_allclose(found, root, atol=1e-3)
    assert solved
    assert not find_root(lambda x: 1 + x**2, np.zeros(1), np.ones(1), np.eye(1), 1e-3)[1]


def test_a_step_that_finds_no_root_warns(monkeypatch):
    case = draw(designs.plain, 20, 20)
    assert "Debiasing found no" not in str(fit(case, draws=20).summary())
    monkeypatch.setattr(step, "find_root", lambda function, point, *rest: (point, False))
    with pytest.warns(pq.CalibrationWarning, match="Debiasing found no"):
        fit(case, draws=20)


def test_units_keep_their_spread_when_regressor_and_errors_are_both_slow():
    rng, shape = np.random.default_rng(0), (1000, 10)
    level = rng.standard_normal((shape[0], 1))
    x, errors = level + 0.5 * designs._ar(rng, 0.9, *shape), designs._ar(rng, 0.6, *shape)
    results = fit(None, data=designs._frame(level + x + errors, x), draws=50)
    gaps = results.fittedvalues.to_numpy() @ GAP
    # A unit's own level takes a third of the errors' variance. Left so, the gap would be 2.2.
    assert gaps.mean() == pytest.approx(2 * special.ndtri(0.9), rel=0.07)


def test_a_made_up_law_does_not_take_the_rise_in_hours_of_those_who_vary_most():
    # Set against those who always work full time, its effect at 0.1 was three times its SD of 0.08.
    cases = [draw(designs.hours, 300, 8, seed) for seed in range(5)]
    slopes = np.mean([fit(case).params.loc["x"] for case in cases], axis=0)
    assert np.abs(slopes).max() < 0.13
