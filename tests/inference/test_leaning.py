"""Loadings that go with the units' scales, or with their regressors' own exposure."""

import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks import designs
from panelqr.estimation.problem import build_problem
from panelqr.inference.leaning import leaning
from tests.inference.helpers import build, draw, fit, miss


def prior_means(case, **options):
    model = build(case, **options)
    return build_problem(model._design, model._spec).target.loadings_prior.mean[:, 0]


def test_sure_traits_give_the_weighted_regression_whatever_else_is_offered():
    rng = np.random.default_rng(0)
    traits, mass = rng.standard_normal((400, 2)) @ [[1, 0.7], [0, 0.7]], rng.lognormal(0, 0.5, 400)
    own = 1 + traits @ [0.5, -0.4] + 0.3 * rng.standard_normal(400) / np.sqrt(mass)
    expected = sm.WLS(own, sm.add_constant(traits), mass).fit().fittedvalues
    offered = np.c_[np.ones(400), traits, 2 * traits[:, 0]]
    found = leaning(offered, mass * own, mass)
    assert found == pytest.approx(expected - np.average(expected, weights=mass))


@pytest.mark.parametrize("count", [1, 20])
def test_noise_seldom_leans_even_if_it_grows_with_a_trait(count):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(300):
        traits = rng.lognormal(0, 0.7, (40, count))
        alarms.append(leaning(traits, traits[:, 0] * rng.standard_normal(40), np.ones(40)).any())
    assert np.mean(alarms) < 0.02


def test_one_unit_is_no_evidence():
    traits, own = np.random.default_rng(0).normal(0, 0.1, (2, 50, 1))
    traits[0], own[0] = 10, 10
    assert not leaning(traits, own[:, 0], np.ones(50)).any()


def test_five_periods_show_loadings_that_the_regressor_foretells():
    rng = np.random.default_rng(0)
    loadings, shock = rng.lognormal(0, 0.6, (1000, 1)), np.array([1, -1.5, 0.5, 1, -1])
    x, errors = rng.standard_normal((2, 1000, 5))
    x += 1.5 * loadings * shock
    case = designs._linear(rng, x, loadings * shock + errors)
    results = fit(case)
    assert np.corrcoef(prior_means(case), loadings[:, 0])[0, 1] > 0.8
    assert miss(results, case) < 2.5
    # Without debiasing nothing is taken to go with the regressors, and the slope shows it.
    assert miss(fit(case, debias=False), case) > 5


def test_wild_units_are_expected_to_feel_a_trend_more():
    case = draw(designs.wild_trends, 200, 8)
    sizes = case.data.groupby("unit")["y"].std()
    assert np.corrcoef(prior_means(case), sizes)[0, 1] > 0.8


@pytest.mark.parametrize("design", [designs.plain, designs.exposed])
def test_loadings_share_one_mean_if_only_a_lagged_outcome_or_nothing_foretells_them(design):
    assert np.ptp(prior_means(draw(design, 200, 12))) < 1e-9
