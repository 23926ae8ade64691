"""Forecasts from fits in which debiasing has moved much from a lag to the factor and the levels."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import designs
from panelqr.equations.settling import trending
from tests.inference.helpers import draw, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")


def climbing(horizon):
    def design(rng, n, t):
        trend = 0.2 * np.arange(t + 40) + 0.1 * rng.standard_normal(t + 40)
        y = signal.lfilter(
            [1], [1, -0.7], trend + rng.normal(rng.normal(size=(n, 1)), 1, (n, t + 40))
        )
        return designs.Case(designs._frame(y[:, -t:], y[:, -t - horizon : -horizon]), None, None)

    return design


@pytest.mark.parametrize("horizon", [1, 6])
def test_a_trend_that_the_lag_gave_up_goes_on(horizon):
    case = draw(climbing(horizon), 100, 30 + horizon)
    known, last = (case.data.query(each) for each in ("period < 30", f"period == {29 + horizon}"))
    errors = last["y"] - fit(case, data=known, horizon=horizon).predict(last)[0.5]
    # The outcome climbs by 0.67 in a period, and its own noise has an SD of 1 to 1.4.
    assert abs(errors.mean()) < 0.5


def test_a_new_unit_has_the_spread_of_levels_that_the_lag_hid():
    data = draw(designs.dynamic, 800, 10).data
    new = data.query("unit >= 300 and period == 8")
    quantiles = fit(None, data=data.query("unit < 300")).predict(new)
    inside = (new["y"] > quantiles[0.1]) & (new["y"] < quantiles[0.9])
    # Its lag still says something of its level, which a draw from the population does not use.
    assert 0.7 < inside.mean() < 0.9


def test_only_a_drift_beyond_chance_counts():
    steps = np.random.default_rng(0).standard_normal((300, 60))
    assert not any(trending(each)[1] for each in steps)
    assert np.mean([trending(each.cumsum())[1] > 0 for each in steps]) < 0.02
    drift, weight = trending((steps[0] + 2).cumsum())
    assert drift == pytest.approx(2, abs=0.4) and weight > 0.95
