"""Risk through time, aggregates and projections' forecasts, on small panels."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import signal

import panelqr as pq
from panelqr.equations.moving_scale import MovingScale, shared_signals
from panelqr.equations.settling import settling
from panelqr.estimation.problem import build_problem
from panelqr.forecasting.centres import learn_moves
from panelqr.forecasting.copula import tail_dependence
from tests.workflows.helpers import quiet

LEVELS = [0.05, 0.1, 0.5, 0.9]
QUICK = {"sampler": "variational", "draws": 60, "chains": 1, "seed": 0, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::panelqr.ExtrapolationWarning")


def panel(shift=0.0, scale=1.0, units=8, periods=40):
    """y = x + shift + scale e, with a shift and a scale by period."""
    x, e = np.random.default_rng(0).standard_normal((2, units, periods))
    index = pd.MultiIndex.from_product([range(units), range(periods)], names=["unit", "time"])
    return pd.DataFrame({"x": x.ravel(), "y": (x + shift + scale * e).ravel()}, index)


def ar(persistence, size=40):
    return signal.lfilter([1], [1, -persistence], np.random.default_rng(1).standard_normal(size))


def model(data, formula="y ~ x | factor()", **options):
    return pq.PanelQuantReg.from_formula(formula, data, quantiles=LEVELS, **options)


def fit(*given, **options):
    with quiet():
        return model(*given, **options).fit(**QUICK)


@pytest.fixture(scope="module")
def data():
    return panel(ar(0.6), np.exp(ar(0.9) / 3))


@pytest.fixture(scope="module")
def results(data):
    return fit(data)


@pytest.mark.parametrize(
    "options", [{}, {"horizon": 3, "factors": 2}, {"moving_scale": False, "common": True}]
)
def test_garbage_in_later_outcomes_leaves_the_past_alone(data, results, options):
    res, gap = fit(data, **options) if options else results, options.get("horizon", 1)
    design, spoilt = copy.copy(res._fit.design), copy.copy(res)
    garbage = np.random.default_rng(0).standard_cauchy(len(data)) * 1e6
    y = np.where(design.panel.period > 25 - gap, garbage, design.panel.y)
    design.panel = replace(design.panel, y=y)
    spoilt._fit = replace(res._fit, design=design)
    rows = data.loc[[(3, time) for time in (gap - 1, gap, 25, 26)]]
    for measure in ("gar", "expected_shortfall"):
        before, after = (getattr(r, measure)(0.1, rows, given="past") for r in (res, spoilt))
        assert before.isna().tolist() == [True, False, False, False]
        assert before[:3].equals(after[:3]) and before.iloc[3] != after.iloc[3]


@pytest.mark.parametrize("given", ["factor", "past"])
def test_a_decomposition_sums_to_the_quantile(data, results, given):
    table = results.decompose(0.1, entity=2, given=given)
    assert table.columns.tolist() == ["Intercept", "x", "factor"]
    quantile = results.gar(0.1, data.loc[[2]], given=given)
    np.testing.assert_allclose(table.sum(axis=1, skipna=False), quantile)
    slope = results.unit_params.loc[(2, "x"), 0.1]
    np.testing.assert_allclose(table["x"][1:], slope * data.loc[2, "x"][1:])


def test_a_decomposition_with_effects_ranks_and_sorting(data):
    data = data.assign(group=np.arange(len(data)) % 7)
    res = fit(data, absorb="group", scaling="rank").rearrange()
    table = res.decompose(0.07)
    assert table.columns.tolist() == ["Intercept", "x", "absorbed", "factor"]
    np.testing.assert_allclose(table.sum(axis=1), res.gar(0.07).groupby(level="time").mean())


def test_the_figures_show_those_numbers(results):
    lines = results.plot_gar(2, 0.1, given="factor").axes[0].lines
    np.testing.assert_allclose(lines[1].get_ydata(), results.gar(0.1).loc[2])
    bars = results.plot_decomposition(2, 0.1).axes[0].containers
    heights = np.column_stack([each.datavalues for each in bars])
    np.testing.assert_allclose(heights, results.decompose(0.1, 2))
    pyplot.close("all")
    with pytest.raises(ValueError, match="one unit"):
        results.plot_gar([1, 2])
    with pytest.raises(ValueError, match="past"):
        results.gar(given="future")


def test_an_aggregate_needs_each_of_its_units_once(results):
    rows = pd.DataFrame({"unit": [0, 1, 0, 2], "time": [40, 40, 41, 41], "x": 0.0})
    forecast = results.forecast(rows)
    assert forecast.aggregate({0: 1, 1: 3}).mean.isna().to_dict() == {40: False, 41: True}
    alone = forecast.aggregate({1: 5}).quantiles.loc[40]
    np.testing.assert_allclose(alone, forecast.quantiles.loc[1], atol=0.05 * forecast.std[1])
    for weights, text in (({9: 1}, "names 9"), ({0: -1, 1: 2}, "nonnegative")):
        with pytest.raises(ValueError, match=text):
            forecast.aggregate(weights)
    with pytest.raises(ValueError, match="two rows"):
        results.forecast(rows.assign(time=40)).aggregate({0: 1})


def test_a_future_year_follows_the_last_and_brings_its_uncertainty():
    years = np.cumsum(1 + ar(0))
    res = fit(panel(years, 0.5), "y ~ x", absorb="time")
    rows = pd.DataFrame({"unit": [0, 1, 0], "time": [40, 40, 43], "x": 0.0})
    forecast, steps = res.forecast(rows), np.diff(years)
    assert forecast.mean[0] == pytest.approx(years[-1] + steps.mean(), abs=0.7)
    assert forecast.std[0] == pytest.approx(np.hypot(steps.std(), 0.5), rel=0.2)
    assert forecast.std[2] > 1.5 * forecast.std[0]
    assert np.corrcoef(forecast.sample(2000, seed=0))[0, 1] > 0.6


def test_an_unseen_group_is_one_more_of_the_groups():
    data, effects = panel(), 3 * ar(0, 20)
    data["group"] = np.random.default_rng(2).integers(20, size=len(data))
    res = fit(data.assign(y=data["y"] + effects[data["group"]]), "y ~ x", absorb="group")
    forecast = res.forecast(pd.DataFrame({"unit": 0, "time": 40, "x": 0.0, "group": [3, 98, 99]}))
    np.testing.assert_allclose(forecast.mean, [effects[3], *[effects.mean()] * 2], atol=0.8)
    np.testing.assert_allclose(forecast.std, [1, *[np.hypot(effects.std(), 1)] * 2], rtol=0.25)
    assert abs(np.corrcoef(forecast.sample(2000, seed=0))[1, 2]) < 0.1


def test_an_extreme_factor_value_widens_the_forecast_and_is_not_carried():
    factor = ar(0.5, 100)
    factor[-1] = 60
    with pytest.warns(pq.DataWarning):
        res = fit(panel(factor, periods=100))
    row = pd.DataFrame({"unit": [0], "time": 100, "x": 0.0})
    moving, usual = (res.forecast(row, volatility=each) for each in (None, "constant"))
    assert moving.mean[0] < usual.mean[0] / 2 and moving.std[0] > usual.mean[0] / 2


@pytest.mark.parametrize(
    ("size", "persistence"), [((30, 60), 0), ((1000, 12), 0), ((400, 3), 0), ((30, 60), 0.9)]
)
def test_constant_scales_keep_equal_weights(size, persistence):
    errors = np.random.default_rng(3).standard_t(5, (size[0], size[1] + 50))
    errors = signal.lfilter([1], [1, -persistence], errors)[:, 50:]
    built = model(panel(errors, 0.0, *size), "y ~ x")
    assert np.abs(build_problem(built._design, built._spec).target.calm - 1).max() < 0.05


def test_weights_follow_a_shared_scale():
    scale = np.exp(ar(0.95, 100) / 4)
    built = model(panel(0.0, scale, 20, 100), "y ~ x")
    calm = build_problem(built._design, built._spec).target.calm.reshape(20, 100)
    logs = np.log(scale)
    # Nothing made of earlier outcomes can do better than the true scale one period before.
    best = np.corrcoef(logs[1:], logs[:-1])[0, 1]
    assert np.corrcoef(np.log(calm).mean(axis=0), -logs)[0, 1] > 0.8 * best


def test_a_row_does_not_enter_its_own_scale():
    errors = np.exp(ar(0.95, 200) / 4) * np.random.default_rng(2).standard_normal((20, 200))
    series, period = np.indices(errors.shape).reshape(2, -1)

    def scales(e):
        shared = shared_signals(e.ravel(), period, 200)
        return MovingScale.learn(e.ravel(), series, period, shared, 2).fitted.reshape(20, 200)

    ratios = (scales(errors * np.where(np.arange(200) == 100, 5, 1)) / scales(errors)).mean(axis=0)
    assert np.abs(ratios[100:102] - 1).max() < 0.1 and ratios[102] > 1.3


def test_a_forecast_follows_a_centre_that_has_moved():
    moves = np.outer(np.tile([1.0, -1.0], 4), np.arange(120) >= 70)
    res = fit(panel(moves, 0.5, periods=120), "y ~ x")
    rows = pd.DataFrame({"unit": range(8), "time": 120, "x": 0.0})
    moving, usual = (res.forecast(rows, volatility=each).mean for each in (None, "constant"))
    assert (moving - moves[:, -1]).abs().mean() < (usual - moves[:, -1]).abs().mean() / 2


@pytest.mark.parametrize("gap", [1, 4])
def test_centres_move_by_as_much_as_their_past_foretells(gap):
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(200), 80)
    levels, noise = rng.standard_normal((200, 1)), rng.standard_normal((200, 80))

    def moves(y):
        centres = y.mean(axis=1, keepdims=True)
        found = learn_moves((y - centres).ravel(), centres.repeat(80), np.ones(y.size), unit, gap)
        return np.array(list(found.values())).sum(axis=1), centres[:, 0]

    assert moves(levels + noise)[0].std() < 0.07
    # Units that converge end far nearer to each other than their means are.
    found, centres = moves(2 * levels * 0.97 ** np.arange(80) + noise)
    truth = 2 * levels[:, 0] * 0.97 ** (79 + gap)
    assert np.std(centres + found - truth) < np.std(centres - truth) / 2


def test_a_shared_shock_to_the_scale_is_measured():
    rng, period = np.random.default_rng(0), np.tile(np.arange(500), 30)
    errors = rng.standard_normal(len(period))
    assert tail_dependence(errors, period) == np.inf
    assert 6 < tail_dependence(errors / np.sqrt(rng.chisquare(10, 500) / 10)[period], period) < 14


def test_projections_forecast_every_horizon_from_the_last_origin(data):
    with quiet():
        lp = pq.QuantileLocalProjections.from_formula(
            "y ~ x | factor()", data, horizons=[1, 3], response="cumulative", quantiles=LEVELS
        ).fit(**QUICK)
    forecast = lp.forecast()
    assert forecast.quantiles.index.names == ["horizon", "unit"]
    for horizon in lp:
        own = lp[horizon].forecast().quantiles.xs(39, level="time")
        np.testing.assert_array_equal(forecast.quantiles.loc[horizon], own)
    area = forecast.aggregate(dict.fromkeys(range(8), 1))
    np.testing.assert_allclose(area.mean, forecast.mean.groupby(level="horizon").mean(), atol=0.1)
    *_, median, past = lp.plot_fan(4, history=3).axes[0].lines
    assert median.get_xdata().tolist() == [39, 40, 42] and past.get_xdata().tolist() == [37, 38, 39]
    y = data.loc[4, "y"]
    np.testing.assert_allclose(past.get_ydata(), [-y[38] - y[39], -y[39], 0])
    pyplot.close("all")


@pytest.mark.parametrize(("wandering", "bounds"), [(0.0, (0.99, 1.02)), (0.25, (0.0, 0.9))])
def test_settling_follows_a_lasting_change_and_leaves_an_ar1_alone(wandering, bounds):
    rng, squares = np.random.default_rng(0), np.zeros(2)
    for _ in range(200):
        cycle, level = rng.standard_normal((2, 404))
        series = signal.lfilter([1], [1, -0.6], cycle) + wandering * level.cumsum()
        past = series[:-4] - series[:-4].mean()
        persistence = past[1:] @ past[:-1] / (past[:-1] @ past[:-1])
        # Against the true expectation, with the variance that no forecast can remove.
        level = wandering * level[:-4].sum()
        best = level + 0.6**4 * (series[-5] - level) - series[:-4].mean()
        plain = persistence**4 * past[-1]
        forecasts = np.array([settling(past, persistence, 4, 4)[-1], plain])
        squares += (forecasts - best) ** 2 + (1 - 0.6**8) / (1 - 0.6**2) + 4 * wandering**2
        assert settling(past, persistence, 1, 1)[-1] == persistence * past[-1]
    assert bounds[0] < squares[0] / squares[1] < bounds[1]


@pytest.mark.parametrize("converge", [False, True])
def test_scales_are_drawn_together_only_if_they_have_converged(converge):
    rng, shape = np.random.default_rng(0), (200, 40)
    series, period = np.indices(shape).reshape(2, -1)
    logs = rng.normal(0, 0.7, shape[0])[:, None] * (1 - converge * np.arange(41) / 45)
    errors = np.exp(logs[:, :-1]) * rng.standard_normal(shape)
    usual = np.abs(errors).mean(axis=1)
    rows = errors.ravel() / usual[series], series, period
    scale = MovingScale.learn(*rows, shared_signals(rows[0], period, 40), 1)

    def miss(each):
        return np.std(np.log([usual[i] * each.multiplier(i, 1) for i in range(200)]) - logs[:, -1])

    ratio = miss(scale.converging(*rows, usual)) / miss(scale)
    assert ratio < 0.9 if converge else ratio == pytest.approx(1, abs=0.03)
