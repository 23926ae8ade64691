"""Loadings, several factors and absorbed effects, against the truth of a simulated panel."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linearmodels import PanelOLS
from matplotlib import pyplot

import panelqr as pq
from tests.results.helpers import close, interval, run

N, T, LEVELS = 24, 40, [0.1, 0.5, 0.9]
POOLED = ["chain", "draw"]


@pytest.fixture(scope="module")
def panel():
    """Two factors and a category's effects, all of which the regressor shares."""
    rng = np.random.default_rng(0)
    loadings = np.c_[np.linspace(0.2, 1.8, N), np.resize([1.0, -1, -1, 1], N)]
    factors = rng.normal(size=(T, 2)) * [3, 1.5]
    data = pd.DataFrame({"unit": np.arange(N).repeat(T), "period": np.tile(np.arange(T), N)})
    data["job"] = rng.integers(12, size=N * T)
    data["common"] = (loadings @ (factors - factors.mean(axis=0)).T).ravel()
    shifts = data.common + rng.normal(0, 2, 12)[data.job] + rng.normal(size=N)[data.unit]
    data["x"] = 0.3 * shifts + rng.normal(size=N * T)
    data["median"] = 100 + 0.5 * data.x + shifts
    data["y"] = data["median"] + rng.normal(0, 0.5, N * T)
    return data.drop(rng.choice(N * T, 60, replace=False)), loadings


def build(formula, data, **options):
    options |= {"entity": "unit", "time": "period", "quantiles": LEVELS}
    return pq.PanelQuantReg.from_formula(formula, data, **options)


@pytest.fixture(scope="module", params=["hamiltonian", "variational"])
def two(request, panel):
    model = build("y ~ x | factor()", panel[0], factors=2, absorb="job")
    return run(model, sampler=request.param, draws=80, chains=1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_the_truth_is_recovered(two, panel):
    data, loadings = panel
    assert abs(two.params.loc["x", 0.5] - 0.5) < 3 * two.bse.loc["x", 0.5] < 0.15
    # The errors' SD is 0.5, and a row shares its factors with 23 others.
    product = (two.factors @ two.loadings.T).to_numpy()[data.period, data.unit]
    assert (product - data.common).std() < 0.3
    assert (two.fittedvalues[0.5] - data["median"]).std() < 0.3
    # The first factor is the mean shock, so its loadings are each unit's regression on that.
    mean = data.groupby("period").common.transform("mean")
    found = np.c_[np.ones(N), two.loadings["factor"], two.loadings["factor2"]]
    for true in loadings.T:
        assert (true - found @ np.linalg.lstsq(found, true, rcond=None)[0]).std() < 0.1
    assert np.corrcoef(two.factor.to_numpy()[data.period], mean)[0, 1] > 0.99
    assert np.corrcoef(two.loadings["factor"], loadings[:, 0])[0, 1] > 0.9


def test_signs_and_sizes_can_be_read(two):
    first, second = two.loadings.T.to_numpy()
    close([first.mean(), *two.factors.sum()], [1, 0, 0])
    assert abs(second.mean()) < 0.1 and abs(second.std() - 1) < 0.1
    assert two.factor.equals(two.factors["factor"])
    # No draw has turned a factor round, or swapped the two.
    for name, mean in (("factors", two.factors), ("loadings", two.loadings)):
        draws = two.draws(name).to_numpy()[0]
        assert ((draws * mean.to_numpy()).sum(axis=1) / (mean**2).sum().to_numpy() > 0.8).all()
    text = two.summary().as_text()
    assert "2 x AR(1)" in text and "average to 1" in text and "job (12 levels)" in text


def test_tables_and_exports_come_from_the_draws(two, tmp_path):
    for name, mean in (("factors", two.factors), ("loadings", two.loadings)):
        draws, table = two.draws(name).transpose(*POOLED, "factor", ...), two.tidy(name, 0.1)
        close(draws.mean(POOLED), mean.T)
        close(table["estimate"], mean.unstack())
        close(table[["lower", "upper"]], interval(draws, 0.9).reshape(-1, 2))
    two.save(tmp_path / "fit.nc")
    loaded = pq.load(tmp_path / "fit.nc")
    for name in ("factors", "loadings", "fittedvalues"):
        assert getattr(loaded, name).equals(getattr(two, name))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_them(two):
    posterior = two.to_arviz(units=True)["posterior"]
    close(posterior["loadings"], two.draws("loadings"))
    close(posterior["factors"], two.draws("factors"))


def test_a_prediction_adds_the_unit_s_own_share_of_each_factor(two, panel):
    row = panel[0].query("unit == 20").iloc[:1]
    rows = pd.concat([row.assign(period=3), row.assign(period=17)], ignore_index=True)
    product = xr.dot(two.draws("factors"), two.draws("loadings").sel(entity=20), dim="factor")
    expected = (product.sel(time=17) - product.sel(time=3)).mean()
    close(two.predict(rows).diff().iloc[1], np.full(3, expected), atol=0.01)
    close(two.predict(panel[0]), two.fittedvalues)


def test_figures_draw_the_tables(two):
    for ax, name in zip(two.plot_factor().axes, two.factors, strict=True):
        close(ax.lines[0].get_ydata(), two.factors[name])
    ranked = two.loadings.sort_values("factor")
    figure, axes = pyplot.subplots(1, 3)
    assert two.plot_loadings(ax=axes[:2]) is two.plot_check(ax=axes[2]) is figure
    for ax, name in zip(axes, ranked, strict=False):
        close(ax.lines[0].get_xdata(), ranked[name])
        assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, ranked.index))
    close(two.plot_factor("factor2").axes[0].lines[0].get_ydata(), two.factors["factor2"])
    with pytest.raises(ValueError, match="factor="):
        two.plot_factor(ax=axes[0])


def test_a_failed_check_is_drawn_beyond_its_limit(panel):
    res = run(build("y ~ x", panel[0]), sampler="variational")
    table, ax = res.check().dropna(subset="figure"), res.plot_check().axes[0]
    points = np.concatenate([line.get_xydata() for line in ax.lines[1:]])
    assert not table["passes"].all()
    assert (points[np.argsort(points[:, 1]), 0] > 0).tolist() == (~table["passes"]).tolist()
    assert res.factors is res.loadings is res.factor is None
    with pytest.raises(ValueError, match="no factor"):
        res.draws("loadings")


def test_equal_loadings_are_ones(published):
    assert (published.loadings == 1).all(axis=None) and (published.draws("loadings") == 1).all()
    assert list(published.factors) == ["factor"]


def test_a_window_too_short_for_the_factors_is_refused(panel):
    model = pq.QuantileLocalProjections(
        build("y ~ x | factor()", panel[0], factors=5), horizons=[1]
    )
    with pytest.raises(ValueError, match="at most factors=3"):
        pq.backtest(model[1], T - 2, window=6, sampler="variational", n_jobs=1)


def test_effects_and_factors_that_leave_a_unit_no_error_can_be_fitted(panel):
    few = panel[0].query("unit < 4 and period < 20")
    res = run(build("y ~ x | factor()", few, factors=2, absorb="job"), sampler="variational")
    assert np.isfinite(res.bse).all(axis=None)


@pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
def test_a_giant_shock_decides_neither_the_slope_nor_a_new_period(panel):
    data = panel[0].assign(y=lambda d: d.y - 1000 * (d.period == 10))
    res = run(build("y ~ x | factor()", data, factors="auto", absorb="job"), sampler="variational")
    assert res.factors.shape[1] >= 3 and abs(res.params.loc["x", 0.5] - 0.5) < 0.1
    new, found = data.tail(1).assign(period=T), []
    for each in (panel[0], data):
        model = build("y ~ x", each, absorb=["period", "job"])
        found.append(run(model, sampler="variational").predict(new))
    close(*found, atol=1.5)


def test_absorbed_interactions_agree_with_linearmodels(panel):
    data = panel[0].assign(cell=lambda d: d.unit % 4 * T + d.period, region=lambda d: d.unit % 4)
    shocks = np.random.default_rng(1).normal(0, 2, 4 * T)[data.cell]
    data = data.assign(x=data.x + shocks, y=data.y - data["median"] + 0.5 * data.x + 1.5 * shocks)
    res = run(build("y ~ x + C(region):C(period)", data), sampler="variational")
    data = data.set_index(["unit", "period"])
    ols = PanelOLS(data.y, data[["x"]], entity_effects=True, other_effects=data.cell).fit()
    assert abs(res.params.loc["x", 0.5] - ols.params["x"]) < 3 * ols.std_errors["x"]


@pytest.mark.filterwarnings("ignore::panelqr.DataWarning")
def test_a_giant_unit_does_not_decide_a_common_slope(panel):
    data = panel[0].assign(y=lambda d: d.y - d["median"] + 0.5 * d.x)
    giant = data.unit == 0
    data.loc[giant, "y"], data.loc[giant, "x"] = 1e4 * (data.y + data.x), 1e4 * data.x
    res = run(build("y ~ x", data, common=True, absorb="period"), sampler="variational")
    # Its own slope is 1.5, and it is one unit of 24.
    assert abs(res.params.loc["x", 0.5] - 0.5) < 0.15
