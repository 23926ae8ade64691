import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, signal, stats

import panelqr as pq
from panelqr.equations.volatility import Volatility
from tests.workflows.helpers import SHORT, quiet

UNITS, PERIODS, PERSISTENCE, DRIVE = 20, 200, 0.6, 0.5
LEVELS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99]
pytestmark = pytest.mark.filterwarnings("ignore::panelqr.ExtrapolationWarning")


@pytest.fixture(scope="module")
def truth():
    """y = a + x + f + e, all Gaussian with variance 1. The last three outcomes are unknown."""
    rng = np.random.default_rng(0)
    length = PERIODS + 3
    w, shocks = rng.standard_normal((2, length))
    f = signal.lfilter([1], [1, -PERSISTENCE], DRIVE * w + shocks)
    index = pd.MultiIndex.from_product([range(UNITS), range(length)], names=["unit", "time"])
    data = index.to_frame(index=False)
    x, e = rng.standard_normal((2, len(data)))
    data = data.assign(a=rng.standard_normal(UNITS)[data["unit"]], x=x, w=w[data["time"]])
    data = data.assign(y=(data["a"] + x + f[data["time"]] + e).where(data["time"] < PERIODS))
    return data.set_index(["unit", "time"]), f, w


def fit(data, formula="y ~ x | factor(w)", quantiles=LEVELS, **how):
    with quiet():
        return pq.PanelQuantReg.from_formula(formula, data, quantiles=quantiles).fit(**SHORT | how)


@pytest.fixture(scope="module")
def results(truth):
    return fit(truth[0], draws=200, warmup=100)


@pytest.fixture(scope="module")
def forecast(results):
    return results.forecast()


def test_rows_without_an_outcome_are_forecast(truth, results, forecast):
    pending = truth[0][truth[0]["y"].isna()]
    assert forecast.quantiles.index.equals(pending.index)
    assert (np.diff(forecast.quantiles) > 0).all()
    np.testing.assert_array_equal(results.predict(pending), forecast.quantiles)


@pytest.mark.parametrize("steps", [1, 3])
def test_quantiles_are_calibrated_on_the_truth(truth, forecast, steps):
    data, f, w = truth
    mean, variance = f[PERIODS - 1], 0.0
    for time in range(PERIODS, PERIODS + steps):
        mean, variance = PERSISTENCE * mean + DRIVE * w[time], PERSISTENCE**2 * variance + 1
    rows = data.xs(time, level="time")
    errors = forecast.quantiles.xs(time, level="time").sub(rows["a"] + rows["x"] + mean, axis=0)
    scores = errors.mean() / np.sqrt(variance + 1)
    # The centre's standard error is near 0.13, and the spread's near 4%. With the factor at its
    # mean, the spread would be 30% or more too small.
    assert abs(scores[0.5]) < 0.4
    for low, high in ((0.01, 0.99), (0.05, 0.95), (0.25, 0.75)):
        assert (scores[high] - scores[low]) / 2 == pytest.approx(stats.norm.ppf(high), rel=0.12)


@pytest.mark.parametrize("steps", [1, 3])
def test_quantiles_match_a_brute_force_simulation(truth, results, steps):
    data, _, w = truth
    rng, size, posterior = np.random.default_rng(0), 4000, results._fit.posterior
    row, scale = (3, PERIODS + steps - 1), results._fit.coordinates.y_scale
    drivers = (w - w[:PERIODS].mean()) / w[:PERIODS].std()
    paths, factor = results.draws("unit").values[0, :, 3], results.draws("factor").values[0]
    outcomes = []
    for draw, path in enumerate(paths):
        level = scale * posterior.factor_level[0, draw]
        state, (persistence, drive) = factor[draw, -1] + level, posterior.dynamics[0, draw]
        for time in range(PERIODS, PERIODS + steps):
            shocks = rng.standard_t(posterior.innovation_df[0, draw], size)
            shocks = drive * drivers[time] + posterior.innovation_scale[0, draw] * shocks
            state = persistence * state + scale * shocks
        quantiles = np.sort(path @ [1, data.loc[row, "x"]])
        # Past the grid, a tail goes on as it rose over the last normal score: 0.01 to 0.1.
        scores, ends, inner = stats.norm.ppf(LEVELS), [0, -1], [3, -4]
        low, high = quantiles[ends] + (quantiles[ends] - quantiles[inner]) / (scores[3] - scores[0])
        knots = np.r_[scores[0] - 1, scores, scores[-1] + 1]
        curve = interpolate.make_interp_spline(knots, np.r_[low, quantiles, high], k=1)
        outcomes.append(curve(rng.standard_normal(size)) + state - level)
    found = results.forecast(volatility="constant").quantiles.loc[row].to_numpy()
    below = (np.ravel(outcomes)[:, None] < found).mean(axis=0)
    np.testing.assert_allclose(stats.norm.ppf(below), stats.norm.ppf(LEVELS), atol=0.03)


def test_draws_and_probabilities_agree_with_the_quantiles(forecast):
    draws = forecast.sample(5000, seed=0)
    for level in (0.05, 0.5, 0.9):
        quantile = forecast.quantiles[level]
        np.testing.assert_allclose(forecast.probability_below(quantile), level, atol=1e-6)
        error = np.sqrt(level * (1 - level) / 5000)
        assert (draws.lt(quantile, axis=0).mean(axis=1) - level).abs().max() < 4.5 * error
    pd.testing.assert_frame_equal(forecast.sample(5, seed=1), forecast.sample(5, seed=1))
    # Half of the variance is the factor's, which the next period inherits in part.
    first = draws.loc[(0, PERIODS)]
    assert first.corr(draws.loc[(1, PERIODS)]) == pytest.approx(0.5, abs=0.08)
    later = PERSISTENCE / np.sqrt(2 * (2 + PERSISTENCE**2))
    assert first.corr(draws.loc[(1, PERIODS + 1)]) == pytest.approx(later, abs=0.08)


def test_scenarios_move_regressors_and_drivers(results):
    def median(**scenario):
        quantiles = results.forecast(scenario=scenario).quantiles
        return quantiles[0.5].xs(PERIODS, level="time")

    base = median(x=0, w=0)
    assert (median(x=2, w=0) - base).mean() == pytest.approx(2, abs=0.15)
    assert (median(x=0, w=2) - base).mean() == pytest.approx(2 * DRIVE, abs=0.45)
    one = median(x=dict.fromkeys(range(UNITS), 0) | {4: 1}, w=0) - base
    assert one[4] > 0.8 and (one.drop(4) == 0).all()
    with pytest.raises(ValueError, match=r"can set the columns \['x', 'w'\]"):
        median(z=1)
    with pytest.raises(ValueError, match="names 99"):
        median(x={99: 1})


def test_what_is_unknown_widens_the_forecast(truth, results):
    # The model's own data hold no driver for this period.
    rows = pd.DataFrame({"unit": [0, 0, 0, 99], "time": PERIODS + 3, "x": [0, 0, np.nan, 0]})
    with pytest.warns(pq.ExtrapolationWarning, match="99"):
        quantiles = results.forecast(rows.assign(w=0)).quantiles
    quantiles.loc[1] = results.forecast(rows[:1]).quantiles.loc[0]
    variance = ((quantiles[0.9] - quantiles[0.1]) / (2 * stats.norm.ppf(0.9))) ** 2
    assert variance[1] - variance[0] == pytest.approx(DRIVE**2, abs=0.2)
    assert variance[3] - variance[0] == pytest.approx(truth[0]["a"].var(), abs=0.5)
    assert quantiles.loc[2].isna().all()


def test_a_row_does_not_depend_on_the_rows_beside_it(truth, results, forecast):
    row = (5, PERIODS + 2)
    np.testing.assert_array_equal(
        results.predict(truth[0].loc[[row]]), forecast.quantiles.loc[[row]]
    )


def test_intervals_hold_the_quantiles_and_not_the_outcome(truth, results):
    prediction = results.get_prediction(truth[0].loc[[(0, PERIODS)]])
    bounds, quantiles = prediction.conf_int(), prediction.predicted
    assert ((bounds["lower"] < quantiles) & (quantiles < bounds["upper"])).all(axis=None)
    # The last factor is known to about 1 / sqrt(20), and 0.6 of that error is carried on.
    assert 0.1 < prediction.se[0.5].item() < 0.35


@pytest.mark.parametrize(("levels", "read"), [([0.5], [0.05, 0.9]), ([0.05, 0.1], [0.01, 0.25])])
def test_a_short_grid_borrows_the_residuals_shape(truth, forecast, levels, read):
    short = fit(truth[0], quantiles=levels, draws=60, warmup=40).forecast()
    for level in read:
        scores = stats.norm.ppf(short.probability_below(forecast.quantiles[level]))
        assert scores.mean() == pytest.approx(stats.norm.ppf(level), abs=0.25)


def test_forecasts_follow_a_units_recent_volatility():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(10), range(151)], names=["unit", "time"])
    unit, time = index.to_frame().to_numpy().T
    scale = np.where((time >= 110) == (unit < 5), 3.0, 1.0)
    x, e = rng.standard_normal((2, len(index)))
    data = pd.DataFrame({"x": x, "y": np.where(time < 150, x + scale * e, np.nan)}, index)
    results = fit(data, "y ~ x", [0.1, 0.5, 0.9], draws=40, warmup=40)

    def error(volatility):
        quantiles = results.forecast(volatility=volatility).quantiles
        sd = (quantiles[0.9] - quantiles[0.1]) / (2 * stats.norm.ppf(0.9))
        return np.abs(np.log(sd / scale[time == 150])).mean()

    assert error(None) < error("constant") / 2


@pytest.mark.parametrize("horizon", [1, 4])
def test_constant_volatility_is_left_alone_even_with_overlap(horizon):
    shocks = np.random.default_rng(0).standard_t(6, (20, 150))
    errors = signal.lfilter(np.ones(horizon), 1, shocks)
    series, period = np.indices(errors.shape).reshape(2, -1)
    volatility = Volatility.learn(errors.ravel(), series, period, 150, horizon)
    assert max(abs(volatility.multiplier(k, horizon) - 1) for k in range(20)) < 0.05


def test_a_panel_of_two_periods_a_gap_apart_is_forecast(truth):
    data = truth[0].query(f"time in [{PERIODS - 3}, {PERIODS - 1}, {PERIODS}]")
    assert (np.diff(fit(data, "y ~ x | factor()").forecast().quantiles) > 0).all()


def test_before_the_sample_the_factor_has_its_usual_distribution(truth):
    data = truth[0].query("time < 60")
    time = data.index.get_level_values("time")
    # A slump in the last period says nothing of the time before the first.
    data = data.assign(y=(data["y"] - 10 * (time == 59)).where(time > 0))
    data.loc[0, "y"] = np.nan
    results = fit(data, "y ~ x | factor()", [0.1, 0.5, 0.9], draws=30, warmup=30)
    early = results.get_prediction(data.xs(0, level="time", drop_level=False)[1:])
    rows = data.loc[early.predicted.index]
    usual = (data["y"] - data["a"] - data["x"]).quantile([0.1, 0.5, 0.9])
    found = early.predicted.sub(rows["a"] + rows["x"], axis=0).mean()
    np.testing.assert_allclose(found, usual, atol=0.4)
    assert (early.se > 0).all(axis=None)
    # Unit 0 has no outcome at all, and is forecast from the sample's first period on.
    assert results.forecast().quantiles.index.tolist() == [(0, t) for t in range(1, 60)]


def test_bad_requests_are_named(truth, results, forecast):
    with pytest.raises(ValueError, match="none is left"):
        fit(truth[0].dropna()).forecast()
    with pytest.raises(ValueError, match="before the sample"):
        results.forecast({"unit": [0], "time": [-5], "x": [0]})
    with pytest.raises(ValueError, match="same index"):
        forecast.probability_below(pd.Series(np.zeros(len(forecast.quantiles))))
    with pytest.raises(ValueError, match="constant"):
        results.forecast(volatility="garch")
    with pytest.raises(pq.LimitError):
        forecast.sample(10**8)


def test_a_thousand_periods_ahead_is_the_factors_stationary_distribution(results):
    rows = pd.DataFrame({"unit": 0, "time": PERIODS + np.array([40, 1000]), "x": 0.0})
    near, far = results.forecast(rows, volatility="constant").quantiles.to_numpy()
    # The outcome's standard deviation is 1.7, and the far row has 10,000 paths.
    np.testing.assert_allclose(far, near, atol=0.12)


def test_given_a_moving_scale_gaussian_errors_have_gaussian_tails():
    rng, levels = np.random.default_rng(0), [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
    index = pd.MultiIndex.from_product([range(30), range(201)], names=["unit", "time"])
    time = index.get_level_values("time")
    x, e = rng.standard_normal((2, len(index)))
    y = np.where(time < 200, x + np.exp(np.cos(time / 25)) * e, np.nan)
    results = fit(pd.DataFrame({"x": x, "y": y}, index), "y ~ x", levels, draws=40, warmup=40)

    def tails(volatility):
        quantiles = results.forecast(volatility=volatility).quantiles.mean()
        return (quantiles[0.99] - quantiles[0.01]) / (quantiles[0.75] - quantiles[0.25])

    gaussian = stats.norm.ppf(0.99) / stats.norm.ppf(0.75)
    assert tails(None) == pytest.approx(gaussian, rel=0.15)
    assert tails("constant") > 1.5 * gaussian
