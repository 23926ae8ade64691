"""Awkward but valid data, taken through a whole fit."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelqr as pq
from panelqr.estimation.plan import Plan
from tests.model.helpers import FORMULA, POSTERIOR, assert_same, fit, model, panel
from tests.samplers.montecarlo import assert_chains_agree

PRESETS = ["published", "calibrated"]


@functools.cache
def clean(preset="calibrated"):
    return fit(model(preset=preset))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("column", ["y", "x1", "w1"])
@pytest.mark.parametrize(("times", "plus"), [(1e-7, 0), (1e7, 0), (1, 1e6)])
def test_estimates_rescale_and_shift_with_the_data(column, times, plus, preset):
    """The same seed walks the same path, so the draws match far within Monte Carlo error."""
    data, expected = panel(), clean(preset)
    data[column] = data[column] * times + plus
    results = fit(model(data, preset=preset))
    for name in "average", "population", "unit":
        found = results.draws(name).values.astype(float)
        if column == "y":
            found = (found - [plus, 0, 0]) / times
        elif column == "x1":
            found[..., 0] += plus * found[..., 1]
            found[..., 1] *= times
        np.testing.assert_allclose(found, expected.draws(name), atol=1e-4, err_msg=name)
    times, plus = (times, plus) if column == "y" else (1, 0)
    np.testing.assert_allclose(results.factor / times, expected.factor, atol=1e-4)
    np.testing.assert_allclose(
        (results.fittedvalues - plus) / times, expected.fittedvalues, atol=1e-4
    )


_INDEXES = [
    lambda data: data,
    lambda data: data.set_index(["unit", "year"]),
    lambda data: data.set_index(["year", "unit"], drop=False),
    lambda data: data.set_axis([0] * len(data)),
]
_TIMES = [
    lambda year: year,
    lambda year: year.astype(str),
    lambda year: pd.to_datetime(year.astype(str) + "-12-31"),
    lambda year: pd.Series(pd.period_range("1979Q3", periods=24, freq="Q")[year - 1990]),
]
_LABELS = st.one_of(
    st.sets(st.integers(-(2**62), 2**62), min_size=5, max_size=5),
    st.sets(st.text("abcé<&_", min_size=1, max_size=4), min_size=5, max_size=5),
)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    order=st.permutations(range(120)),
    labels=_LABELS.map(sorted),
    index=st.sampled_from(_INDEXES),
    time=st.sampled_from(_TIMES),
    label_type=st.sampled_from([object, "category"]),
    number=st.sampled_from([float, "float32", "Float64", object]),
)
def test_order_labels_index_and_dtype_never_change_a_result(
    order, labels, index, time, label_type, number
):
    data = panel().astype(dict.fromkeys(["y", "x1", "x2", "w1"], number))
    data["unit"] = data.unit.map(dict(enumerate(labels))).astype(label_type)
    data["year"] = time(data.year)
    data = index(data.iloc[order])
    results = fit(model(data))
    assert_same(results, clean())
    assert list(results.draws("unit").entity.values) == labels
    assert results.fittedvalues.index.equals(data.index)
    np.testing.assert_allclose(results.fittedvalues, clean().fittedvalues.iloc[order], atol=1e-12)


def test_labels_that_sort_differently_give_each_unit_the_same_posterior():
    data, found = panel(), []
    for labels in [0, 1, 2, 3, 4], [3, 0, 4, 2, 1]:
        built = model(data.assign(unit=np.take(labels, data.unit)), "y ~ x2", quantiles=0.3)
        results = fit(built, draws=1000, warmup=50, chains=1)
        found.append(results.draws("unit").sel(entity=labels).values)
    assert_chains_agree(*found)


def test_a_polars_frame():
    polars = pytest.importorskip("polars")
    data = polars.DataFrame({name: column.values for name, column in panel().items()})
    results = fit(model(data))
    assert_same(results, clean())
    np.testing.assert_allclose(results.predict(data), clean().fittedvalues, atol=1e-12)


def test_a_frame_from_stata():
    data, file = panel().astype({"x1": "float32", "unit": "int8"}), io.BytesIO()
    data["year"] = pd.to_datetime(data.year.astype(str))
    labels = {"unit": dict(enumerate("ABCDE"))}
    data.to_stata(file, convert_dates={"year": "ty"}, value_labels=labels, write_index=False)
    file.seek(0)
    results = fit(model(pd.read_stata(file)))
    assert_same(results, clean())
    assert list(results.model.entities) == list("ABCDE")


def test_pandas_objects_without_a_formula():
    data = panel().set_index(["unit", "year"])
    levels = clean().model.quantiles
    built = pq.PanelQuantReg(data.y, data[["x1", "x2"]], factor=data[["w1"]], quantiles=levels)
    assert_same(fit(built), clean())


@pytest.mark.parametrize("preset", PRESETS)
def test_a_unit_with_two_rows_is_shrunk_toward_the_population(preset):
    data = panel(8, 30, factor=False).query("unit > 0 or year < 1992").copy()
    # Alone, these two rows would give a slope of 20. Every true slope is near 0.5.
    data.loc[data.unit == 0, ["x2", "y"]] = [[0.0, 0.0], [0.1, 2.0]]
    results = fit(model(data, "y ~ x2", preset=preset), draws=150, warmup=100)
    slopes = results.unit_params.xs("x2", level=1)[0.5]
    assert abs(slopes[0] - results.population_params.loc["x2", 0.5]) < 2
    spread = results.draws("unit").sel(term="Intercept", tau=0.5).std(["chain", "draw"]).values
    assert spread[0] > np.median(spread[1:])


@pytest.mark.parametrize("preset", PRESETS)
def test_a_regressor_constant_within_a_unit_borrows_its_slope(preset):
    data = panel(8, 40, factor=False, slope_spread=0.5)
    data.loc[data.unit == 0, "x2"] = 0.0
    results = fit(model(data, "y ~ x2", preset=preset), draws=150, warmup=100)
    slopes = results.draws("unit").sel(term="x2", tau=0.5)
    spread = slopes.std(["chain", "draw"]).values
    assert spread[0] > np.median(spread[1:])
    # Under a full Sigma the unit's intercept informs its slope, so it need not be the population's.
    means = slopes.mean(["chain", "draw"]).values
    assert abs(means[0] - means[1:].mean()) < 3 * means[1:].std()
    assert "x2" in results.summary().extra_txt


@pytest.mark.parametrize("preset", PRESETS)
def test_a_zero_weight_or_a_missing_value_is_a_dropped_row(preset):
    data, dropped = panel(), [0, 30, 31, 119]
    expected = fit(model(data.drop(dropped), preset=preset))
    weights = 1.0 - data.index.isin(dropped)
    garbage = data.assign(y=data.y.where(weights > 0, 1e9), x1=data.x1.where(weights > 0, -1e9))
    assert_same(fit(model(garbage, weights=weights, preset=preset)), expected)
    assert_same(fit(model(data.assign(x2=data.x2.where(weights > 0)), preset=preset)), expected)
    assert expected.nobs == 116


def test_a_constant_weight_is_a_power_on_the_likelihood():
    weighted = fit(model(weights=np.full(120, 4.0), preset="published"))
    assert_same(weighted, fit(model(preset="published", tempering=4.0)), rtol=1e-4)


def test_the_overall_size_of_weights_does_not_matter_once_tempered():
    weights = 0.5 + panel().x1
    assert_same(*(fit(model(weights=weights * size)) for size in (1, 1e6)), rtol=1e-4)


def test_the_factor_spans_a_gap_and_is_least_known_there():
    data = panel(20, 12).query("year != 1995")
    data = data.assign(y=data.y + 3 * np.cos(data.year))
    results = fit(model(data, **POSTERIOR), draws=100, warmup=50)
    factor = results.draws("factor")
    assert list(factor.time.values) == list(range(1990, 2002))
    assert factor.std(["chain", "draw"]).idxmax() == 1995
    np.testing.assert_allclose(factor.sum("time"), 0, atol=1e-9)
    observed = results.factor.drop(1995)
    assert np.corrcoef(observed, data.groupby("year").y.mean())[0, 1] > 0.98


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("sampler", ["hamiltonian", "interweaved", "gibbs"])
def test_one_level_splits_the_outcomes_at_that_level(sampler, preset):
    data = panel(4, 150, factor=False)
    built = model(data, FORMULA.split("|")[0], quantiles=0.25, preset=preset)
    results = fit(built, sampler=sampler, draws=60, warmup=40, chains=1)
    assert list(results.params.columns) == [0.25]
    # In sample, the share is closer to the level than two binomial standard errors.
    assert abs((results.resid[0.25] < 0).mean() - 0.25) < 2 * np.sqrt(0.25 * 0.75 / 600)


def test_levels_may_come_unsorted_or_from_arange():
    assert_same(fit(model(quantiles=[0.8, 0.2, 0.5])), clean())
    params = fit(model(quantiles=np.arange(0.05, 1, 0.05))).params
    assert params[0.15].equals(params.iloc[:, 2])


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        ("y ~ x1 + x2", "unit == 0"),
        ("y ~ 1", "unit >= 0"),
        ("y ~ x1 | factor()", "year < 1992"),
        ("y ~ x1 | factor(w1)", "unit * 4 <= year - 1990 < unit * 4 + 8"),
    ],
    ids=["one unit", "no regressor", "two periods", "staggered"],
)
def test_the_smallest_panels_fit(formula, rows, preset):
    data = panel().query(rows)
    results = fit(model(data, formula, preset=preset), draws=30, warmup=30)
    assert (results.bse > 0).all(axis=None)
    assert results.resid.abs().max(axis=None) < 3 * np.ptp(data.y)


def test_a_large_panel_shortens_only_what_the_user_left_open():
    def lengths(rows, **given):
        plan = Plan(**given).sized(rows)
        return plan.warmup, plan.draws

    assert lengths(1000) == (50, 200) and lengths(60_000) == (50, 150)
    assert lengths(60_000, warmup=100) == (100, 150) and lengths(60_000, draws=200) == (50, 200)
