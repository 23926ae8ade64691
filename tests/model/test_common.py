"""Terms with one path for all units, from the argument to forecasts and files."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import panelqr as pq
from panelqr.estimation.common import UnitPaths
from panelqr.samplers.running import chains
from tests.model.helpers import LEVELS, SHORT, assert_same, fit, model, panel

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")


@pytest.fixture(scope="module", params=["x1", True])
def shared(request):
    return fit(model(common=request.param, cluster="year"), draws=20)


def test_every_unit_has_the_average_s_path(shared):
    units, average = (shared.draws(name).sel(term="x1") for name in ("unit", "average"))
    assert abs(units - average).max() < 1e-12 < average.std("draw").min()
    assert (abs(shared.draws("unit").mean("entity") - shared.draws("average")) < 1e-5).all()
    np.testing.assert_allclose(
        shared.unit_params.xs("x1", level=1) - shared.params.loc["x1"], 0, atol=1e-12
    )
    assert shared.heterogeneity().loc["x1", "upper"] == 0
    assert shared._fit.posterior.arrays["unit"].shape[-1] == (
        1 if shared.model._spec.common is True else 2
    )


def test_the_fitted_quantiles_are_those_of_the_reported_paths():
    data = panel()
    results = fit(model(data, "y ~ x1 + x2 + x1:x2", common="x2:x1"), sampler="variational")
    x = np.c_[np.ones(len(data)), data.x1, data.x2, data.x1 * data.x2]
    paths = results.unit_params.to_numpy().reshape(5, 4, -1)
    expected = np.einsum("nk,nkl->nl", x, paths[pd.factorize(data.unit)[0]])
    np.testing.assert_allclose(results.fittedvalues, expected, atol=1e-9)
    assert np.ptp(paths[:, 3], axis=0).max() < 1e-12 < np.ptp(paths[:, 1], axis=0).min()


def test_a_product_that_varies_leaves_its_common_margin_common():
    results = fit(model(formula="y ~ x1 * x2", common="x1"), sampler="variational")
    assert np.ptp(results.unit_params.xs("x1", level=1).to_numpy(), axis=0).max() < 1e-9


def test_every_result_can_be_had(shared, tmp_path):
    new = panel().assign(unit="new").tail(2)
    tables = [
        shared.conf_int(),
        shared.predict(),
        shared.get_prediction().summary_frame(),
        shared.forecast(panel().tail(2)).quantiles,
        shared.forecast(new).quantiles,
        shared.gar(0.2),
        shared.dirf("x1"),
        shared.delta_gar({"x1": 1}, 0.2),
        shared.crossing_bound(),
        shared.crossing_probability(),
        shared.rearrange().predict(),
        shared.tidy("unit"),
        shared.compare_fe(),
        shared.extend(4).params,
    ]
    assert all(
        np.isfinite(pd.DataFrame(each).select_dtypes("number")).all(axis=None) for each in tables
    )
    assert "common" in str(shared.summary())
    shared.save(tmp_path / "fit.nc")
    assert_same(pq.load(tmp_path / "fit.nc"), shared)


@pytest.mark.parametrize("sampler", ["hamiltonian", "variational"])
def test_the_slopes_are_those_of_a_quantile_regression_with_dummies(sampler):
    rng, unit = np.random.default_rng(0), np.arange(20).repeat(100)
    level = rng.normal(size=20)[unit]
    data = pd.DataFrame({"unit": unit, "year": np.tile(np.arange(100), 20)})
    data["x1"], data["x2"] = rng.normal(size=2000) + level, rng.uniform(0, 2, 2000)
    data["y"] = 2 * level + data.x1 + (1 + data.x2) * rng.normal(size=2000)
    built = model(data, "y ~ x1 + x2", common=True)
    results = fit(built, sampler=sampler, draws=100, warmup=50)
    # Koenker's sandwich at the true density. statsmodels' errors take all rows' to be the same.
    x = np.c_[data.x1, data.x2, np.eye(20)[unit]]
    sizes = np.linalg.norm(np.linalg.solve(x.T / (1 + x[:, 1]) @ x, x.T), axis=1)
    for level in LEVELS:
        peer = smf.quantreg("y ~ x1 + x2 + C(unit)", data).fit(level)
        errors = sizes[:2] * np.sqrt(level * (1 - level)) / stats.norm.pdf(stats.norm.ppf(level))
        for term, error in zip(["x1", "x2"], errors, strict=True):
            assert abs(results.params.loc[term, level] - peer.params[term]) < error
            assert 0.7 < results.bse.loc[term, level] / error < 1.4


def test_a_checkpoint_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "_CELLS_PER_ROUND", 1)
    whole = fit(model(common="x1"), checkpoint=tmp_path)
    for part in sorted(tmp_path.glob("part-*"))[1:]:
        part.unlink()
    assert_same(fit(model(common="x1"), checkpoint=tmp_path), whole)
    fit(model(common="x2"), start=whole)


def test_projections_and_backtests_take_it():
    projections = pq.QuantileLocalProjections.from_formula(
        "y ~ x1 + x2",
        panel(),
        entity="unit",
        time="year",
        quantiles=LEVELS,
        horizons=[1, 2],
        common=["x2"],
    )
    assert projections.fit(**SHORT)[2].heterogeneity().loc["x2", "upper"] == 0
    scores = pq.backtest(projections[1], start=2011, **SHORT)
    assert np.isfinite(scores.scores()).all(axis=None)


def test_a_user_s_sampler_must_say_that_it_allows_for_them():
    class Mine(pq.samplers.Sampler):
        def sweep(self, rng, state, target):
            pq.samplers.Gibbs().sweep(rng, state, target)

    with pytest.raises(ValueError, match="handles_common"):
        fit(model(common="x1"), sampler=Mine())
    Mine.handles_common = True
    assert_same(*(fit(model(common="x1"), sampler=each) for each in (Mine(), "gibbs")))


@pytest.mark.parametrize(
    ("common", "error", "text"),
    [
        ("x9", ValueError, "x1"),
        (["Intercept"], ValueError, "own intercept"),
        (1, TypeError, "name"),
    ],
)
def test_what_is_no_slope_is_refused(common, error, text):
    with pytest.raises(error, match=text):
        model(common=common)


@pytest.mark.parametrize(
    "key",
    [
        1,
        np.s_[:, [2, 0]],
        np.s_[..., 1],
        np.s_[0, :, 1, 1:],
        np.s_[[0, 1], [1, 2], 0],
        np.s_[None, 0],
    ],
)
def test_the_units_paths_are_indexed_as_an_array(key):
    rng = np.random.default_rng(0)
    own, shared = rng.normal(size=(2, 3, 4, 2)), rng.normal(size=(2, 1, 4, 3))
    dense = shared.repeat(3, axis=1)
    dense[..., [0, 2]] = own
    np.testing.assert_array_equal(UnitPaths(own, shared, np.array([0, 2]))[key], dense[key])


def test_intercepts_that_go_with_a_regressor_leave_its_slope_in_a_short_panel():
    """Pooling moves it by 0.2. A step that ignored the rows' leverage would overshoot by 0.05."""
    rng, unit = np.random.default_rng(0), np.arange(1000).repeat(5)
    level, other = rng.normal(size=(2, 1000))[:, unit]
    x1, errors = rng.normal(size=(2, 5000))
    data = pd.DataFrame({"unit": unit, "year": np.tile(np.arange(5), 1000), "x1": x1 + level / 2})
    slopes = [
        fit(
            model(data.assign(y=each + 1.5 * errors), "y ~ x1", common=True),
            sampler="variational",
            draws=50,
        )
        .params.loc["x1"]
        .mean()
        for each in (level, other)
    ]
    assert abs(slopes[0] - slopes[1]) < 0.02
