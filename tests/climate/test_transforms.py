import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.regression.linear_model import OLS

from panelqr import climate
from panelqr.exceptions import DataWarning, LimitError


def wide(freq="Q", start="2000-01", **columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.period_range(start, periods=len(frame), freq=freq))


def noise(n, freq="Q"):
    a, b = np.random.default_rng(1).normal(size=(2, n))
    return wide(freq, a=a, b=b)


TRANSFORMS = {
    "deseasonalise": climate.deseasonalise,
    "quarterly": climate.to_quarterly,
    "shocks": climate.ar_shocks,
    "volatility": climate.realised_volatility,
    "local": lambda x: climate.split_local_global(x, pd.Series({"a": 1, "b": 2}))[0],
    "standardise": climate.standardise,
}


def test_deseasonalise_by_hand():
    result = climate.deseasonalise(wide(a=[1, 10, 5, 0, 3, 20, nan, 8]))
    assert_allclose(result["a"], [-1, -5, 0, -4, 1, 5, nan, 4])


def test_deseasonalise_is_a_regression_on_month_dummies():
    frame = noise(65, "M")
    dummies = np.eye(12)[frame.index.month - 1]
    assert_allclose(climate.deseasonalise(frame)["b"], OLS(frame["b"], dummies).fit().resid)


def test_real_time_anomalies_start_in_the_fifth_year():
    result = climate.deseasonalise(wide(a=np.repeat([1, 2, 3, 4, 5, 9], 4)), real_time=True)
    assert_allclose(result["a"], np.repeat([nan, nan, nan, nan, 2, 5], 4))


def test_incomplete_quarters_are_missing():
    result = climate.to_quarterly(wide("M", "2000-03", a=[9, 1, 2, 6, 1, nan, 1, 4, 4, 7, 9]))
    assert list(result.index.astype(str)) == ["2000Q1", "2000Q2", "2000Q3", "2000Q4", "2001Q1"]
    assert_allclose(result["a"], [nan, 3, nan, 5, nan])


def test_shocks_by_hand():
    # After a 0 come 1 and 3, and after a 1 come 0 and 1: the line passes through their means.
    result = climate.ar_shocks(wide(a=[0, 1, 1, 0, 3]), lags=0, horizon=1)
    assert_allclose(result["a"], [nan, -1, 0.5, -0.5, 1])


def test_default_filter_regresses_on_lags_8_to_16():
    frame = noise(90)
    frame.iloc[40, 0] = nan
    lags = pd.concat({lag: frame["a"].shift(lag) for lag in range(8, 17)}, axis=1).assign(const=1)
    expected = OLS(frame["a"], lags, missing="drop").fit().resid
    assert_allclose(climate.ar_shocks(frame)["a"], expected.reindex(frame.index))


def test_real_time_shock_is_the_last_residual_of_the_record_so_far():
    frame = noise(70)
    result = climate.ar_shocks(frame, real_time=True)
    assert result.first_valid_index() == frame.index[55]
    for n in (56, 63, 70):
        assert_allclose(result.iloc[n - 1], climate.ar_shocks(frame.iloc[:n]).iloc[-1])


def test_a_unit_too_short_to_filter_is_missing_with_a_warning():
    frame = noise(60)
    frame.iloc[20:, 1] = nan
    with pytest.warns(DataWarning, match=r"\['b'\]"):
        assert climate.ar_shocks(frame).count().tolist() == [44, 0]


def test_volatility_by_hand():
    result = climate.realised_volatility(wide(a=[1, -1, 1, -1, 0, 0, nan, 2]))
    assert_allclose(result["a"], [nan, nan, nan, 1, 0.75**0.5, 0.5**0.5, nan, nan])


def test_split_reweights_over_the_units_present():
    frame = wide(a=[1, 2, nan], b=[2, nan, nan], c=[5, 8, nan])
    weights = pd.Series({"c": 1, "other": 50, "a": 2, "b": 1})
    local, common = climate.split_local_global(frame, weights)
    assert_allclose(common, [2.25, 4, nan])
    assert_allclose(local, [[-1.25, -0.25, 2.75], [-2, nan, 4], [nan, nan, nan]])
    assert_allclose((local * weights).sum(axis=1), 0, atol=1e-15)


@pytest.mark.parametrize("weights", [{"a": 1}, {"a": 1, "b": -1}, {"a": 1, "b": np.inf}])
def test_split_names_the_unit_without_a_weight(weights):
    with pytest.raises(ValueError, match=r"\['b'\]"):
        climate.split_local_global(noise(3), pd.Series(weights))


def test_standardise_scales_each_unit_and_does_not_centre():
    frame = wide(a=[2, 4, 6], b=[-10, 0, 10])
    assert_allclose(climate.standardise(frame), [[1, -1], [2, 0], [3, 1]])
    assert_allclose(climate.standardise(frame["a"]), [1, 2, 3])


def test_real_time_scale_uses_the_record_so_far():
    a = noise(22)["a"]
    expected = [nan] * 19 + [a.iloc[n] / np.std(a.iloc[: n + 1], ddof=1) for n in (19, 20, 21)]
    assert_allclose(climate.standardise(a, real_time=True), expected)


def test_a_constant_is_not_scaled_by_its_rounding_error():
    with pytest.warns(DataWarning, match="constant"):
        assert climate.standardise(wide(a=[0.1] * 7))["a"].isna().all()


@pytest.mark.parametrize("name", TRANSFORMS)
def test_absent_rows_are_gaps_whatever_the_order_or_dtype(name):
    frame = noise(80, "M")
    frame.iloc[30] = nan
    other = frame.dropna().sample(frac=1, random_state=0).astype("Float64")
    assert_frame_equal(TRANSFORMS[name](other), TRANSFORMS[name](frame))


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda x: x.to_timestamp(), TypeError, "PeriodIndex"),
        (lambda x: pd.concat([x, x.iloc[:1]]), ValueError, "2000-01 occurs more than once"),
        (lambda x: x.assign(b="1.5"), TypeError, "'b'"),
        (lambda x: x.assign(b=np.inf), ValueError, "b is infinite in 2000-01"),
        (lambda x: x.rename({x.index[0]: x.index[0] + 99_999}), LimitError, "mistyped"),
    ],
)
def test_bad_frames_are_refused(name, spoil, error, message):
    with pytest.raises(error, match=message):
        TRANSFORMS[name](spoil(noise(40, "M")))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: climate.to_quarterly(noise(9)), "Expected months"),
        (lambda: climate.deseasonalise(noise(9, "Y")), "months or quarters"),
        (lambda: climate.ar_shocks(noise(26)), "at least 27 periods"),
        (lambda: climate.ar_shocks(noise(99), horizon=0), "horizon"),
        (lambda: climate.realised_volatility(noise(9), window=1.5), "window"),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
