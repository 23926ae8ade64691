"""Forecasts of sums over several periods, whose common shocks are a moving average."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import panelqr as pq
from panelqr.equations.onward import Onward
from tests.workflows.helpers import quiet

UNITS, PERIODS, HORIZON, LASTING = 8, 1000, 6, 0.6


def projection(formula, effect, last=0.0, **options):
    """y = effect w + a common shock + noise. The last origin's rows and the data follow."""
    rng = np.random.default_rng(0)
    news, shocks = rng.standard_normal((2, PERIODS))
    shocks[-HORIZON:] = last
    w = signal.lfilter([1], [1, -LASTING], news)
    unit, period = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
    y = (effect * w + shocks)[period] + rng.standard_normal(len(unit))
    data = pd.DataFrame({"unit": unit, "period": period, "w": w[period], "y": y})
    labels = {"entity": "unit", "time": "period", "quantiles": [0.1, 0.5, 0.9]}
    with quiet():
        model = pq.QuantileLocalProjections.from_formula(
            formula, data, horizons=[HORIZON], response="cumulative", **labels, **options
        )
        results = model.fit("variational", draws=100, chains=1, n_jobs=1)[HORIZON]
    return results, data[period == PERIODS - 1], data


def test_a_moving_average_s_surprise_is_all_of_its_spread():
    sums = np.convolve(np.random.default_rng(0).standard_normal(20_000), np.ones(HORIZON), "valid")
    persistence = 1 - 1 / HORIZON
    innovations = sums[1:] - persistence * sums[:-1]
    usual = innovations.std() * np.linalg.norm(persistence ** np.arange(HORIZON))
    onward = Onward(sums, innovations, persistence, HORIZON, 0)
    assert usual < 0.96 * np.sqrt(HORIZON)
    assert usual * onward.at(HORIZON)[1] == pytest.approx(np.sqrt(HORIZON), rel=0.06)
    assert onward.at(HORIZON)[1] > 1.04
    assert onward.at(1)[1] == pytest.approx(1, abs=0.01)
    assert Onward(sums, innovations, persistence, 1, 0).at(HORIZON)[1] == 1


def test_an_absorbed_period_s_sum_is_not_carried_past_its_shocks():
    results, rows, data = projection("y ~ 1", 0.0, last=3.0, absorb="period")
    with quiet():
        area = results.forecast(rows, volatility="factor").aggregate(pd.Series(1.0, range(UNITS)))
    sums = data.groupby("period")["y"].mean().rolling(HORIZON).sum()
    assert sums.iloc[-1] > 15
    assert abs(area.mean.iloc[0]) < 2.5
    assert area.std.iloc[0] == pytest.approx(sums.std(), rel=0.1)


def test_a_driver_moves_the_forecast_by_what_it_foretells():
    results, rows, _ = projection("y ~ 1 | factor(w)", 1.0)
    low, high = (results.forecast(rows, scenario={"w": w}).mean.mean() for w in (0, 1))
    # Its standard error is about 0.25.
    assert high - low == pytest.approx((LASTING ** np.arange(1, HORIZON + 1)).sum(), abs=0.5)


def test_a_row_with_no_date_is_at_the_latest_origin():
    results, rows, _ = projection("y ~ 1 | factor()", 0.0, last=3.0)
    undated = results.forecast(rows.drop(columns="period"))
    np.testing.assert_allclose(undated.quantiles, results.forecast(rows).quantiles)
