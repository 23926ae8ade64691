"""Forecasts of an absorbed period that the fit has not seen."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.inference.helpers import fit
from tests.workflows.helpers import quiet

UNITS = 12


def forecast(shocks, kept=None, units=range(UNITS), absorb="period"):
    """The next period's, from the rows that ``kept`` picks. Even and odd units make two regions."""
    unit, period = np.divmod(np.arange(UNITS * shocks.shape[1]), shocks.shape[1])
    y = shocks[unit % len(shocks), period] + np.random.default_rng(0).normal(0, 0.3, len(unit))
    data = pd.DataFrame({"unit": unit, "period": period, "region": unit % 2, "y": y})
    rows = pd.DataFrame({"unit": units, "period": shocks.shape[1]}).eval("region = unit % 2")
    with quiet():
        return fit(None, "y ~ 1", data.query(kept) if kept else data, absorb=absorb).forecast(rows)


def walks(count):
    return np.random.default_rng(1).normal(0.5, 1, (count, 80)).cumsum(axis=1)


def test_units_that_left_or_are_new_follow_the_newest_level():
    shocks = walks(1)
    found = forecast(shocks, "unit > 0 or period < 40", [0, 1, 99])
    np.testing.assert_allclose(found.mean, shocks[0, -1] + 0.5, atol=0.6)
    np.testing.assert_allclose(found.std, 1.05, rtol=0.25)


def test_a_region_that_reports_late_is_forecast_from_further_back():
    shocks = walks(2)
    found = forecast(shocks, "region == 0 or period < 77", [0, 1], "region:period")
    np.testing.assert_allclose(found.mean, [shocks[0, -1] + 0.5, shocks[1, -4] + 2], atol=1)
    assert found.std.iloc[1] / found.std.iloc[0] == pytest.approx(2, rel=0.1)


def test_skewed_shocks_give_a_skewed_forecast():
    shocks = -stats.expon.ppf((np.random.default_rng(0).permutation(500) + 0.5) / 500)
    found = forecast(3 * shocks[None], units=[0])
    # The mean of an exponential beyond its 95% point is that point plus 1.
    assert found.expected_shortfall(0.05).iloc[0] == pytest.approx(3 * (np.log(0.05) - 1), rel=0.1)
    assert found.sample(20_000, seed=0).skew(axis=1).iloc[0] == pytest.approx(-2, abs=0.6)
