"""PITs, their bands and the dynamic quantile test, on forecasts whose truth is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy import signal, stats

import panelqr as pq
from panelqr.forecasting import adequacy
from tests.promises.record import RELEASES
from tests.workflows.helpers import backtest
from tests.workflows.test_scores import results_of

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95])
SCORES = stats.norm.ppf(LEVELS)


def errors(rng, units, origins, horizon, shared=0.0):
    """Standard normal sums of ``horizon`` shocks, on whose common part units load unequally."""
    loading = shared * np.linspace(0.5, 1, units)[:, None]
    own, common = (rng.normal(size=(n, origins + horizon - 1)) for n in (units, 1))
    shocks = loading * common + np.sqrt(1 - loading**2) * own
    return signal.convolve(shocks, np.ones((1, horizon)), "valid") / np.sqrt(horizon)


def right(rng, units, origins, horizon, shared=0.0):
    """The model knows a moving mean, and the other forecaster only the long-run distribution."""
    mean = signal.lfilter([1], [1, -0.8], rng.normal(size=(units, origins)))
    blind = np.broadcast_to(SCORES * np.sqrt(1 + 1 / 0.36), (units, origins, len(LEVELS)))
    outcome = mean + errors(rng, units, origins, horizon, shared)
    return results_of(outcome, [mean[..., None] + SCORES, blind], LEVELS, horizon), mean


def test_pits_of_gaussian_forecasts_are_exact_beyond_the_grid_too():
    scores, mean = right(np.random.default_rng(0), 10, 200, 1)
    exact = stats.norm.cdf(scores.outcomes - mean.ravel())
    assert exact.min() < 0.01 and exact.max() > 0.99
    pd.testing.assert_series_equal(
        scores.pit(), pd.Series(exact, scores.outcomes.index, name="pit")
    )


def test_pits_with_tied_crossed_and_flat_quantiles():
    quantiles = np.array([[0, 0, 1], [1, 0, 2], [3, 3, 3], [3, 3, 3]], float)
    found = adequacy.pit(np.array([0, 1, 2, 4]), quantiles, np.array([0.1, 0.5, 0.9]))
    np.testing.assert_allclose(found, [0.3, 0.5, 0, 1])
    with pytest.raises(ValueError, match="One level"):
        results_of([[1, 2]], [0], [0.5]).pit()


def test_the_model_on_a_gaussian_panel_with_unequal_loadings_has_uniform_pits():
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(12), range(200)], names=["unit", "t"]).to_frame(False)
    data["x"] = rng.normal(size=len(data))
    data["y"] = data["x"] + errors(rng, 12, 200, 1, 0.6).ravel()
    model = pq.PanelQuantReg.from_formula(
        "y ~ x | factor()", data, entity="unit", time="t", quantiles=LEVELS
    )
    scores = backtest(model, 150, refit=25, benchmarks=[], sampler="variational", draws=50)
    assert stats.kstest(scores.pit(), "uniform").statistic < 0.1
    assert (scores.dq_test(0.25)["pvalue"] < 0.05).sum() <= 3


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_statistic_is_that_of_the_regression(horizon):
    scores, _ = right(np.random.default_rng(0), 2, 90, horizon)
    quantile = scores.forecasts.loc[("model", 1), 0.25]
    hit = (scores.outcomes.loc[1] < quantile) - 0.25
    x = pd.concat([quantile, hit.shift(horizon), hit.shift(horizon + 1)], axis=1).dropna()
    explained = sm.OLS(hit[x.index], sm.add_constant(x.to_numpy())).fit().fittedvalues
    found = scores.dq_test(0.25, lags=2).loc[1]
    assert found["statistic"] == pytest.approx((explained**2).sum() / (0.25 * 0.75))
    assert (found["nobs"], found["rate"]) == pytest.approx((90, hit.mean() + 0.25))


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_dynamic_quantile_test_has_its_size(horizon, monkeypatch):
    monkeypatch.setattr(adequacy, "_SIMULATIONS", 199)
    scores, _ = right(np.random.default_rng(0), 400, 80, horizon)
    # Three standard errors.
    assert (scores.dq_test(0.05)["pvalue"] <= 0.1).mean() == pytest.approx(0.1, abs=0.045)


def test_it_finds_a_forecaster_whose_hits_cluster_across_gaps_too():
    scores, _ = right(np.random.default_rng(0), 5, 200, 1)
    found = scores.subset(without=slice(2050, 2060)).dq_test(0.25, forecaster="other")
    assert (found["pvalue"] < 0.01).all()
    assert scores.subset(origins=slice(2000, 2010)).dq_test()["pvalue"].isna().all()
    with pytest.raises(ValueError, match=r"0\.3 was not forecast"):
        scores.dq_test(0.3)


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_bands_hold_a_right_forecaster_under_common_shocks(horizon):
    rng, origin, outside = np.random.default_rng(0), np.tile(np.arange(80), 20), []
    for _ in range(150):
        gaps = errors(rng, 20, 80, horizon, 0.9).reshape(-1, 1) - SCORES
        lower, upper, *joint = adequacy.bands(gaps, LEVELS, origin, horizon, 0.1)
        share = (gaps < 0).mean(axis=0)
        anywhere = ((share < joint[0]) | (share > joint[1])).any()
        outside.append([((share < lower) | (share > upper)).mean(), anywhere])
    each, anywhere = np.mean(outside, axis=0)
    assert 0.04 < each < 0.14 and anywhere < 0.15


def test_the_figure_shows_a_shifted_forecaster_outside_its_bands():
    outcome = errors(np.random.default_rng(0), 20, 80, 1, 0.5)
    scores = results_of(outcome, np.array([SCORES, SCORES + 0.5])[:, None, None], LEVELS)
    figure, axes = pyplot.subplots(2)
    for ax, name, inside in zip(axes, ["model", "other"], [True, False], strict=True):
        assert scores.plot_pit(name, ax=ax) is figure
        line = ax.lines[0].get_xydata()
        np.testing.assert_allclose(line[:, 1], [(scores.pit(name) < t).mean() - t for t in LEVELS])
        assert ax.collections[0].get_paths()[0].contains_points(line[1:-1]).all() == inside
    pyplot.close(figure)


def test_a_backtest_saved_by_the_first_release_has_them_all():
    scores = pq.load(RELEASES / "0.1.0" / "files" / "backtest.nc")
    table = scores.tidy().query("forecaster == 'model'").set_index(["entity", "origin"])
    below = scores.pit()[table.index] < table["tau"]
    assert below.tolist() == (table["outcome"] < table["forecast"]).tolist()
    tau = table["tau"].iloc[0]
    rate = scores.hit_rates().loc[("model", tau), "rate"]
    assert scores.dq_test(tau, lags=0)["rate"].mean() == pytest.approx(rate)
    pyplot.close(scores.plot_pit())
