"""No row or unit decides the fit."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import panelqr as pq
from panelqr.estimation.problem import build_problem
from tests.model.spoiled import FEW, build, clean, estimate, put, rescaled

BOTH = pytest.mark.parametrize("sampler", ["default", "variational"])
OTHERS = [0, 2, 4, 5, 6, 7]


@cache
def unspoiled(formula="y ~ x", sampler="variational", **options):
    return estimate(clean(), formula, sampler, **options)


def assert_within_an_error(res, before):
    assert ((res.params - before.params).abs() < before.bse).iloc[1:].all(axis=None)


def slopes(res):
    return res.unit_params.xs("x", level=1)


def tails(res):
    row = clean().iloc[[39]].assign(year=2020)
    return np.quantile(res.forecast(row).sample(4000, seed=0), [0.02, 0.5, 0.98])


@BOTH
@FEW
@given(row=st.integers(0, 319), value=st.floats(allow_nan=False, allow_infinity=False))
@example(row=50, value=-1e20)
def test_one_outcome_moves_no_slope_by_a_standard_error(sampler, row, value):
    res = estimate(put(clean(), "y", row, value), sampler=sampler)
    assert_within_an_error(res, unspoiled(sampler=sampler))


@pytest.mark.parametrize(("preset", "sampler"), [("published", "gibbs"), ("calibrated", "default")])
def test_several_codes_count_by_their_signs_and_stay_in_the_results(preset, sampler):
    rows, signs = [5, 50, 51, 222], np.array([1, -1, 1, -1])
    far, near = (put(clean(), "y", rows, signs * size) for size in ([1e20, 9999, 1e9, 999], 7.0))
    # The Gibbs chain mixes so slowly that a short one's errors differ by a third from run to run.
    how = {"sampler": sampler, "preset": preset, "draws": 1000 if sampler == "gibbs" else 250}
    res, before = (estimate(data, **how) for data in (far, near))
    assert_within_an_error(res, before)
    np.testing.assert_allclose(res.bse, before.bse, rtol=0.35)
    np.testing.assert_allclose(tails(res), tails(before), atol=0.6)
    np.testing.assert_allclose(res.resid.loc[rows, 0.5], far.y[rows], rtol=0.01)
    assert res.nobs == 320


def test_a_short_unit_does_not_follow_its_outlier():
    data = clean(60, 5)
    spoiled = put(data, "y", data.x.abs().idxmax(), -999)
    assert_within_an_error(estimate(spoiled), estimate(data))


@pytest.mark.parametrize("tail", [np.sinh, np.exp])
def test_a_heavy_or_skewed_tail_is_not_held(tail):
    data = clean(10, 100).assign(y=lambda d: d.x + tail(2 * d.z))
    model = build(data, quantiles=[0.005, 0.5, 0.995])
    assert not build_problem(model._design, model._spec).held.any()


def test_a_quantile_that_follows_held_rows_is_reported():
    data = put(clean(), "y", np.arange(320) % 8 == 0, 1e9)
    with pytest.warns(pq.CalibrationWarning, match="Extreme outcomes decide the level 0.95"):
        estimate(data, quantiles=[0.5, 0.95])


@BOTH
@FEW
@given(row=st.integers(40, 79), power=st.floats(1.5, 20), sign=st.sampled_from([-1, 1]))
@example(row=50, power=4.0, sign=-1)
def test_a_code_in_a_regressor_leaves_the_other_units_alone(sampler, row, power, sign):
    res, before = estimate(put(clean(), "x", row, sign * 10**power), sampler=sampler), unspoiled()
    np.testing.assert_allclose(slopes(res).loc[OTHERS], slopes(before).loc[OTHERS], atol=0.15)
    assert_within_an_error(res, before)


@BOTH
@pytest.mark.parametrize(("column", "factor"), [("x", 1e3), ("x", 1e-3), ("y", 1e3), ("y", 1e-3)])
def test_a_unit_in_other_measures_leaves_the_others_alone(sampler, column, factor):
    res = estimate(rescaled(clean(), column, factor), sampler=sampler)
    np.testing.assert_allclose(slopes(res).loc[OTHERS], 1, atol=0.3)
    np.testing.assert_allclose(tails(res), tails(unspoiled()), atol=0.6)
    if (column, factor) != ("x", 1e-3):  # There the unit's own rows say next to nothing.
        own = factor if column == "y" else 1 / factor
        assert abs(res.params.loc["x", 0.5] - (7 + own) / 8) < 2 * res.bse.loc["x", 0.5]


@pytest.mark.parametrize("real", [True, False])
def test_a_hyperinflation(real):
    data = put(clean(), "x", range(50, 58), 3.0 ** np.arange(2, 10))
    res = estimate(data.assign(y=data.y + real * (data.x - clean().x)))
    np.testing.assert_allclose(slopes(res).loc[OTHERS, 0.5], 1, atol=0.15)
    if real:
        assert slopes(res).loc[1, 0.5] == pytest.approx(1, abs=0.05)


def test_units_of_very_different_sizes():
    size = np.exp(2 * np.random.default_rng(5).standard_normal(20))
    data = clean(20, 50).assign(x=lambda d: size[d.id] * (5 + d.x))
    res = estimate(data.assign(y=data.x + size[data.id] * data.z))
    np.testing.assert_allclose(res.params.loc["x"], 1, atol=0.3)
    np.testing.assert_allclose(res.hit_rates(), [0.1, 0.5, 0.9], atol=0.04)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [("y ~ x + lag(y)", ["y"]), ("y ~ x * z + I(x**2)", ["x", "z"]), ("y ~ x", ["x", "y"])],
)
def test_a_code_that_reaches_several_columns(formula, columns):
    res = estimate(put(clean(), columns, 50, -1e20), formula)
    assert_within_an_error(res, unspoiled(formula))


def test_a_code_in_a_driver_and_a_real_shock_to_all_units():
    data, formula = clean().assign(y=lambda d: d.y + d.w), "y ~ x | factor(w)"
    before, year = estimate(data, formula), data.year == 2000
    res = estimate(put(data, "w", year, -9999), formula)
    assert_within_an_error(res, before)
    np.testing.assert_allclose(tails(res), tails(before), atol=0.8)
    shocked = estimate(data.assign(y=data.y - 200 * year), formula)
    assert shocked.factor[2000] - before.factor[2000] == pytest.approx(-195, abs=1)


def test_the_smaller_box_is_reported_and_saved(tmp_path):
    data = put(put(clean(), "x", 50, -9999), "y", 90, 1e9)
    res = estimate(data, "y ~ x * z + w", scaling={"w": "logistic"})
    assert "1 row(s) have a regressor far from the rest" in " ".join(str(res.summary()).split())
    with pytest.warns(pq.ExtrapolationWarning, match="noncrossing and its bound do not reach"):
        res.crossing_bound()
    res.save(tmp_path / "fit.nc")
    loaded = pq.load(tmp_path / "fit.nc")
    assert loaded.params.equals(res.params) and loaded.fittedvalues.equals(res.fittedvalues)
    np.testing.assert_array_equal(tails(loaded), tails(res))


def test_the_published_scaling_is_kept_with_a_warning():
    data, options = put(clean(), "x", 50, -9999), {"entity": "id", "time": "year"}
    with pytest.warns(pq.DataWarning) as caught:
        model = pq.PanelQuantReg.from_formula("y ~ x", data, preset="published", **options)
    assert "min-max scaling of x: it is -9999 in (1, 1990)" in str(caught[-1].message)
    x = build_problem(model._design, model._spec).target.x[:, 1]
    np.testing.assert_allclose(x, (data.x - data.x.min()) / np.ptp(data.x), atol=1e-12)


def test_a_giant_unit_under_a_common_scale():
    res = estimate(rescaled(clean(), "y", 1e3), unit_scales=False)
    np.testing.assert_allclose(slopes(res).loc[OTHERS], 1, atol=0.3)
    # Its own 40 rows know its slope to 1000 / sqrt(40) at best, and it is an eighth of the average.
    assert res.bse.loc["x", 0.5] > 1000 / np.sqrt(40) / 8


@pytest.mark.parametrize("units, periods, factors", [(4, 10, 1), (4, 60, 1), (6, 12, 2)])
def test_no_factor_comes_to_repeat_one_of_a_few_units(units, periods, factors):
    for seed in range(20):
        data = pq.simulate(units, periods, quantiles=0.5, seed=seed).data
        model = pq.PanelQuantReg.from_formula(
            "y ~ x1 + x2 + C(unit) | factor()", data, quantiles=[0.5], factors=factors
        )
        # The true scales are within a factor of 4 of their mean. A repeated unit's is near 0.01.
        assert build_problem(model._design, model._spec).target.relative_scale.min() > 0.1
