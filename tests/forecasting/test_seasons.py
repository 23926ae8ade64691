"""A season in the common shocks is either forecast or warned of."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import panelqr as pq
from panelqr.forecasting.seasons import season
from tests.inference.helpers import fit
from tests.workflows.helpers import quiet

UNITS, PERIODS, PATTERN = 20, 60, np.array([3.0, -4.0, 0.0, 1.0])


def panel():
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(UNITS * (PERIODS + 2)), PERIODS + 2)
    y = PATTERN[period % 4] + rng.standard_normal(PERIODS + 2)[period] + rng.normal(size=len(unit))
    data = pd.DataFrame({"unit": unit, "period": period, "quarter": period % 4, "y": y})
    return data[period < PERIODS], data[period >= PERIODS]


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ C(quarter) | factor()", {}), ("y ~ 1 | factor()", {"absorb": "quarter"})],
)
def test_a_season_in_the_model_is_forecast(formula, options):
    data, rows = panel()
    with quiet():
        results = fit(None, formula, data, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pq.CalibrationWarning)
        means = results.forecast(rows).mean.groupby(rows["period"]).mean()
    np.testing.assert_allclose(means, PATTERN[:2], atol=3 / np.sqrt(PERIODS / 4))


@pytest.mark.parametrize(
    ("formula", "options"), [("y ~ 1 | factor()", {}), ("y ~ 1", {"absorb": "period"})]
)
def test_a_season_left_out_is_warned_of_only_in_forecasts(formula, options):
    data, rows = panel()
    with quiet():
        results = fit(None, formula, data, **options)
        for ask in (results.forecast, results.predict):
            with pytest.warns(pq.CalibrationWarning, match="recur every 4 periods"):
                ask(rows)
        with pytest.warns(pq.CalibrationWarning, match=r"C\(month\)"):
            results.gar(0.1, data.tail(1), given="past")
        warnings.simplefilter("error", pq.CalibrationWarning)
        results.predict(data)


@pytest.mark.parametrize("length", [2, 4, 7, 12])
def test_a_season_s_length_is_found_beside_a_trend_a_crash_and_gaps(length):
    rng, period = np.random.default_rng(length), np.delete(np.arange(130), [17, 40, 41])
    values = 2 * rng.permutation(length)[period % length] + period + rng.normal(size=len(period))
    values[60] -= 100
    assert season(values, period) == length


@pytest.mark.parametrize(
    ("moving", "regressive"),
    [([1], [1]), ([1], [1, -1]), ([1, 1, 1, 1], [1]), ([1], [1, 0.7]), ([1], [1, -1.3, 0.6])],
)
def test_other_dynamics_are_seldom_taken_for_a_season(moving, regressive):
    series = signal.lfilter(moving, regressive, np.random.default_rng(0).standard_t(4, (200, 60)))
    assert sum(season(each, np.arange(60)) > 0 for each in series) <= 4
