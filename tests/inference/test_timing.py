"""Terms that all units share, whose slopes only timing tells from the factor."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from benchmarks import designs
from panelqr.inference import adjust
from panelqr.inference.timing import Timing
from tests.inference.helpers import draw, fit, miss

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")


def solve(x, factor, horizon=1, df=1e9, periods=None):
    x = x.reshape(len(x), -1) - x.mean(axis=0)
    periods = np.arange(len(x)) if periods is None else periods
    rows, noise = Timing(x, np.zeros((len(x), 0)), periods, horizon, df).solve(factor[None])
    return rows @ factor, noise


def lasting(values, persistence=0.8):
    return signal.lfilter([1], [1, -persistence], values)


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("memory", [0.0, 0.6])
def test_intervals_cover_the_response_to_a_shock_that_lasts(horizon, memory):
    rng, covered = np.random.default_rng(0), []
    truth = lasting(memory ** np.arange(horizon))[-1]
    for _ in range(150):
        x = lasting(rng.standard_normal(140), memory)
        y = lasting(np.roll(x, 1) + rng.standard_normal(140))
        slope, noise = solve(x[30:130], y[30 + horizon : 130 + horizon], horizon, 8.0)
        covered.append(abs(slope - truth) < stats.t.ppf(0.95, noise.df) * abs(noise.root[0]))
    assert 0.83 < np.mean(covered) < 0.98


def test_with_no_persistence_it_is_least_squares():
    x, errors = np.random.default_rng(0).standard_normal((2, 2000))
    peer = sm.OLS(x + errors, sm.add_constant(x)).fit()
    slope, noise = solve(x, x + errors)
    assert slope == pytest.approx(peer.params[1], abs=0.1 * peer.bse[1])
    assert abs(noise.root[0, 0]) == pytest.approx(peer.bse[1], rel=0.05)


def test_two_random_walks_are_not_taken_for_related():
    walks = np.random.default_rng(0).standard_normal((100, 2, 100)).cumsum(axis=2)
    # Least squares has slopes of about 0.6 in size, and differences of 0.1.
    assert np.std([solve(x, factor)[0] for x, factor in walks]) < 0.15


def test_mixing_the_terms_mixes_their_slopes():
    rng = np.random.default_rng(0)
    x = np.c_[rng.standard_normal(80), lasting(rng.standard_normal(80), 0.9)]
    factor, mixing = lasting(rng.standard_normal(80)), np.array([[1.0, 3.0], [1.0, 2.9]])
    assert mixing @ solve(x @ mixing, factor, 2)[0] == pytest.approx(solve(x, factor, 2)[0])


def test_a_wild_period_hardly_moves_the_slope():
    x, factor = np.random.default_rng(0).standard_normal((2, 60))
    wild = factor + 200 * (x == x.max())
    slope, noise = solve(x, factor, df=3.0)
    assert abs(solve(x, wild, df=3.0)[0] - slope) < abs(noise.root[0, 0])


def test_a_dummy_for_a_period_with_no_past_has_its_slope():
    periods = np.r_[:20, 25:45]
    dummies = 1.0 * (periods[:, None] == [0, 25])
    errors = 0.01 * lasting(np.random.default_rng(0).standard_normal(40))
    found = solve(dummies, dummies @ [2, -3] + errors, periods=periods)[0]
    assert found == pytest.approx([2, -3], abs=0.1)


@pytest.mark.parametrize("options", [{}, {"common": True}, {"loadings": "equal"}])
def test_a_projection_finds_the_response_that_the_posterior_leaves_in_the_factor(options):
    case = draw(partial(designs.response, memory=0.6), 12, 240)
    fitted = partial(fit, case, case.formula, horizon=4, draws=60, **options)
    assert miss(results := fitted(), case) < 2.5
    assert abs(results.population_params.loc["x", 0.5] - results.params.loc["x", 0.5]) < 0.05
    assert miss(fitted(debias=False), case) > 4


def test_the_factor_gives_up_what_the_terms_gain(monkeypatch):
    case = draw(partial(designs.response, memory=0.6), 12, 60)
    moved = fit(case, case.formula, horizon=4, draws=60)
    monkeypatch.setattr(adjust, "retime", lambda *_: None)
    before = fit(case, case.formula, horizon=4, draws=60)
    assert moved.params.loc["x", 0.5] > before.params.loc["x", 0.5] + before.bse.loc["x", 0.5]
    np.testing.assert_allclose(moved.fittedvalues, before.fittedvalues, atol=1e-4)
    units = moved.draws("unit").mean("entity").to_numpy()
    np.testing.assert_allclose(units, moved.draws("average"), atol=1e-4)
