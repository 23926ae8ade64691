"""A lagged outcome in levels, where units follow one trend at unequal speeds."""

from functools import partial

import numpy as np
import pytest

from benchmarks import designs
from panelqr.inference.trends import Persistence
from tests.inference.helpers import build, draw, fit, miss

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
TRENDS = "trends told from a lag"


def walks(rng, n, t):
    y = (rng.normal(1, 0.4, (n, 1)) + rng.standard_normal((n, t + 1))).cumsum(axis=1)
    y += 0.5 * rng.standard_normal(t + 1).cumsum()
    return designs.Case(designs._frame(y[:, 1:], y[:, :-1]), *np.ones((2, 3)))


def persistence(case):
    x, unit, period = (case.data[name].to_numpy() for name in ("x", "unit", "period"))
    return Persistence.of(x, unit, period, np.ones(unit[-1] + 1))


@pytest.mark.parametrize(("truth", "periods"), [(0.6, 30), (0.85, 60)])
def test_the_slope_is_the_persistence_about_the_trends_and_the_fit_follows_them(truth, periods):
    case = draw(partial(designs.speeding, persistence=truth), 50, periods)
    results = fit(case)
    assert persistence(case).pooled > truth + 0.1
    assert miss(results, case) < 3 and results.bse.iloc[1, 1] < 0.05
    assert results.resid[0.5].std() == pytest.approx(1, abs=0.08)
    assert results.check().loc[TRENDS, "passes"]


def test_the_default_sampler_forecasts_each_units_own_trend():
    case = draw(designs.speeding, 60, 31)
    known, last = (case.data.query(each) for each in ("period < 30", "period == 30"))
    results = build(case, data=known).fit(draws=100, warmup=100, chains=1, n_jobs=1, seed=0)
    assert miss(results, case) < 3
    assert np.sqrt(np.mean((last["y"] - results.predict(last)[0.5]) ** 2)) < 1.3


def test_random_walks_with_unequal_drifts_stay_random_walks():
    found = [persistence(draw(walks, 60, 30, seed)) for seed in range(20)]
    assert all(each.loaded() == each.pooled for each in found)
    results = fit(case := draw(walks, 60, 30))
    assert miss(results, case) < 3 and results.check().loc[TRENDS, "passes"]


def test_a_model_that_cannot_hold_the_trends_warns():
    case = draw(designs.speeding, 60, 30)
    check = fit(case, "y ~ x", absorb="period").check().loc[TRENDS]
    assert check["warns"] and "factor()" in check["remedy"]


def test_so_does_one_whose_factor_must_hold_a_cycle_too():
    cases = (draw(partial(designs.speeding, cycle=1.5), 60, 30, seed) for seed in range(3))
    assert all(fit(case).check().loc[TRENDS, "warns"] for case in cases)


def test_a_trend_that_a_control_explains_gives_no_warning():
    case = draw(designs.driven, 400, 12)
    term = persistence(case)
    assert term.pooled > sum(term.detrended())
    assert fit(case, case.formula).check().loc[TRENDS, "passes"]
