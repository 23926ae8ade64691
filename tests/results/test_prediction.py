import numpy as np
import pandas as pd
import pytest
import xarray as xr

import panelqr as pq
from tests.results.helpers import FORMULA, UNITS, close, fit, interval

ROW = {"unit": "DE", "period": "2003Q2", "x1": 0.5, "x2": -200.0, "x3": 0.0}


def by_hand(res, data):
    terms = list(res.params.index[1:])
    x = np.column_stack([np.ones(len(data)), data[terms]])
    paths = {unit: res.unit_params.loc[unit].to_numpy() for unit in UNITS}
    quantiles = np.array([row @ paths[unit] for row, unit in zip(x, data["unit"], strict=True)])
    if res.factor is None:
        return quantiles
    loadings = res.loadings["factor"][data["unit"]].to_numpy()
    return quantiles + (loadings * res.factor[data["period"]].to_numpy())[:, None]


def test_fitted_values_follow_from_the_reported_coefficients(affine, data):
    assert affine.fittedvalues.index.equals(data.index)
    close(affine.fittedvalues, by_hand(affine, data))
    close(affine.resid, data[["y"]].to_numpy() - by_hand(affine, data))


def test_curved_coefficients_are_per_unit_of_the_scaled_covariate(curved, data):
    standard = (data["x1"] - data["x1"].mean()) / data["x1"].std(ddof=0)
    scaled = data.assign(x1=1 / (1 + np.exp(-standard)), x2=(data["x2"].rank() - 1) / 479)
    close(curved.fittedvalues, by_hand(curved, scaled))
    assert "not affine" in str(curved.summary())


def test_the_training_rows_give_the_fitted_values(each, data):
    pd.testing.assert_frame_equal(each.predict(data), each.fittedvalues)
    pd.testing.assert_frame_equal(each.predict(), each.fittedvalues)


def test_a_dict_one_row_and_no_rows(res, data):
    expected = by_hand(res, pd.DataFrame([ROW | {"period": pd.Period("2003Q2")}]))
    for rows in (ROW, {name: [value] for name, value in ROW.items()}, pd.Series(ROW)):
        close(res.predict(rows), expected)
    assert res.predict(data.iloc[:0]).shape == (0, 19)


def test_a_missing_regressor_keeps_its_place(res, data):
    rows = data.iloc[:3].assign(x1=[0.5, np.nan, 0.5]).set_axis(["a", "a", "b"])
    prediction = res.get_prediction(rows)
    for table in (prediction.predicted, prediction.se, res.gar(0.1, rows).to_frame()):
        assert table.isna().all(axis=1).tolist() == [False, True, False]
        assert list(table.index) == ["a", "a", "b"]


def test_a_missing_column_or_unseen_category_is_named(data):
    grouped = data.assign(g=np.where(data["x3"] > 0, "up", "down"))
    result = fit("y ~ x1 + C(g)", grouped, draws=4, entity="unit")
    with pytest.raises(ValueError, match="'x1'"):
        result.predict(grouped.drop(columns="x1"))
    with pytest.raises(ValueError, match="sideways"):
        result.predict(grouped.assign(g="sideways"))


def test_an_unseen_unit_gets_the_mixture_of_the_population(res):
    with pytest.warns(pq.ExtrapolationWarning, match="'UK'"):
        new = res.get_prediction(ROW | {"unit": "UK"})
    known = res.get_prediction(pd.DataFrame(ROW | {"unit": UNITS}))
    assert known.predicted[0.5].min() < new.predicted[0.5].item() < known.predicted[0.5].max()
    assert new.se[0.5].item() > known.se[0.5].max()


def test_extrapolation_is_not_clipped(res, data):
    far = data.iloc[:2].assign(x1=5.0)
    with pytest.warns(pq.ExtrapolationWarning, match="'x1'.*noncrossing is not assured"):
        close(res.predict(far), by_hand(res, far))


def test_after_the_sample_the_factor_is_integrated_out(data):
    rng = np.random.default_rng(0)
    common = pd.Series(100 * rng.standard_normal(60), data["period"].unique())
    result = fit(FORMULA, data.assign(y=data["y"] + common[data["period"]].to_numpy()))
    inside, after = (result.predict(ROW | {"period": t}).iloc[0] for t in ("2014Q4", "2015Q1"))
    assert inside[0.9] - inside[0.1] < 100
    assert after[0.9] - after[0.1] == pytest.approx(2.56 * np.hypot(common.std(), 25), rel=0.25)


def test_the_uncertainty_is_that_of_the_draws(res):
    x = xr.DataArray([1, 0.5, -200, 0], dims="term")
    draws = (res.draws("unit").sel(entity="DE") * x).sum("term")
    loading = res.draws("loadings").sel(entity="DE", factor="factor")
    draws = draws + loading * res.draws("factor").sel(time=pd.Period("2003Q2"))
    prediction = res.get_prediction(ROW)
    table = prediction.summary_frame(0.2)
    close(table["std_error"], draws.std(["chain", "draw"], ddof=1))
    close(table[["lower", "upper"]], interval(draws, 0.8))
    close(prediction.conf_int(0.2)["upper"].iloc[0], table["upper"])


def test_risk_levels(res, data):
    rows, fitted = data.iloc[:5], res.fittedvalues.iloc[:5]
    close(res.gar(0.05, rows), fitted[0.05])
    close(res.gar(0.075, rows), fitted[[0.05, 0.1]].mean(axis=1))
    close(res.expected_shortfall(0.15, rows), fitted[[0.05, 0.1, 0.15]].mean(axis=1))
    close(res.gar(0.1, rows, scenario={"x1": 0.9}), res.predict(rows.assign(x1=0.9))[0.1])
    typical = data.groupby("unit")[["x2", "x3"]].mean().assign(x1=0.9).reset_index()
    alone = res.gar(0.1, scenario={"x1": 0.9})
    assert list(alone.index) == UNITS
    close(alone, res.predict(typical)[0.1])
    with pytest.raises(ValueError, match=r"runs from 0\.05 to 0\.95"):
        res.gar(0.01)
    with pytest.raises(ValueError, match="Fit with quantiles="):
        res.expected_shortfall(0.01)


def test_hit_rates(res, data):
    below = res.fittedvalues.gt(data["y"], axis=0)
    close(res.hit_rates(), below.mean())
    close(res.hit_rates("entity"), below.groupby(data["unit"]).mean())
    close(res.hit_rates(), res.params.columns, atol=0.05)


def test_hit_rates_use_the_weights(data):
    weights = 1 + 5 * data["x1"]
    result = fit(FORMULA, data, draws=4, weights=weights)
    below = result.fittedvalues.gt(data["y"], axis=0)
    close(result.hit_rates(), np.average(below, axis=0, weights=weights))
