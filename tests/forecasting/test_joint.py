"""Areas whose units share more than the fitted factor, against the Gaussian closed form."""

import numpy as np
import pandas as pd
import pytest

from panelqr.forecasting.copula import left_over
from panelqr.forecasting.origin import sample_end
from tests.inference.helpers import fit
from tests.workflows.helpers import quiet

UNITS, PERIODS, REGIONS = 36, 150, 4
REGION = np.arange(UNITS) % REGIONS


def forecast(world, regional, formula, **options):
    """With shocks of those SDs, made exactly uncorrelated. The results come with it."""
    rng = np.random.default_rng(0)
    drawn = rng.standard_normal((1 + REGIONS + UNITS, PERIODS))
    drawn -= drawn.mean(axis=1, keepdims=True)
    shared, own = np.split(drawn, [1 + REGIONS])
    shared = np.linalg.solve(np.linalg.cholesky(np.cov(shared)), shared)
    y = world * shared[0] + regional * shared[1 + REGION] + own
    unit, period = np.divmod(np.arange(y.size), PERIODS)
    data = pd.DataFrame({"unit": unit, "period": period, "region": REGION[unit], "y": y.ravel()})
    rows = pd.DataFrame({"unit": range(UNITS), "period": PERIODS, "region": REGION})
    with quiet():
        results = fit(None, formula, data, **options)
        return results.forecast(rows), results


def spread(found, units):
    return found.aggregate(pd.Series(1.0, units)).std.iloc[0]


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ 1", {}), ("y ~ 1 | factor()", {}), ("y ~ 1", {"absorb": "region:period"})],
)
def test_an_aggregate_has_the_shocks_that_its_units_share(formula, options):
    found = forecast(1.0, 0.8, formula, **options)[0]
    whole = np.sqrt(1 + 0.64 / REGIONS + 1 / UNITS)
    region = np.sqrt(1 + 0.64 + REGIONS / UNITS)
    assert spread(found, range(UNITS)) == pytest.approx(whole, rel=0.1)
    assert spread(found, range(0, UNITS, REGIONS)) == pytest.approx(region, rel=0.1)


def test_joint_draws_keep_each_unit_s_own_distribution():
    found = forecast(1.0, 0.8, "y ~ 1")[0]
    np.testing.assert_allclose(found.sample(20_000, seed=0).std(axis=1), found.std, rtol=0.03)


def test_levels_that_move_apart_are_drawn_apart():
    found = forecast(0.0, 1.0, "y ~ 1", absorb="region:period")[0]
    assert spread(found, range(UNITS)) == pytest.approx(np.sqrt(1 / REGIONS + 1 / UNITS), rel=0.1)


def test_nothing_is_left_over_where_the_model_holds():
    fitted = forecast(1.0, 0.0, "y ~ 1 | factor()")[1]._fit
    assert left_over(fitted, sample_end(fitted)).shape == (UNITS + 1, 0)
