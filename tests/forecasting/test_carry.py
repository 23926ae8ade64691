"""Forecasts with AR(1) errors and no lag in the formula, against the closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from panelqr.forecasting.carry import Carry
from panelqr.forecasting.origin import sample_end
from tests.inference.helpers import fit
from tests.workflows.helpers import quiet


def fitted(rho, units, periods, dropped=0):
    """The first unit loses its last rows."""
    errors = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(units, 500)))
    errors = errors[:, -periods:]
    unit, period = np.divmod(np.arange(errors.size), periods)
    data = pd.DataFrame({"unit": unit, "period": period, "y": errors.ravel()})
    with quiet():
        return fit(None, "y ~ 1", data[(unit > 0) | (period < periods - dropped)]), errors


@pytest.mark.parametrize("steps", [1, 3, 40])
def test_a_persistent_error_is_carried_on_and_narrows_the_forecast(steps):
    results, errors = fitted(0.8, 20, 300, dropped=2)
    found = results.forecast(pd.DataFrame({"unit": range(20), "period": 299 + steps}))
    kept, last = 0.8 ** (steps + 2 * (np.arange(20) == 0)), np.r_[errors[0, -3], errors[1:, -1]]
    sd = np.sqrt((1 - kept**2) / (1 - 0.8**2))
    # A unit's level has an error of 0.29, which is a sixth of the SD far ahead.
    assert np.sqrt(np.mean(((found.mean - kept * last) / sd) ** 2)) < 0.25
    assert np.mean(found.std / sd) == pytest.approx(1, abs=0.1)
    assert found.std.iloc[0] / sd[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("units", "periods"), [(300, 4), (3, 30), (30, 100)])
def test_independent_errors_are_not_carried(units, periods):
    origin = sample_end(fitted(0.0, units, periods)[0]._fit)
    assert Carry(origin, np.ones(units), 1).ahead(0, 1) == (0, 1)
