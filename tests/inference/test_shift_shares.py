"""Projections on an exposure times a series, against simulated truth."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import designs
from tests.inference.helpers import draw, fit, miss

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
TIMING = "term told from the loadings"


def projection(felt=0.0, second=0.0):
    """A shock's effect lasts. Exposed units feel a factor more by ``felt``.

    The control is the same series times related exposures, and has the effect ``second``.
    """

    def design(rng, n, t):
        exposures, series = 2 * rng.random((n, 1)), rng.standard_normal(t + 34)
        x, w = exposures * series, (exposures + rng.standard_normal((n, 1))) * series
        shocks = (0.5 + felt * exposures) * rng.standard_normal(t + 34)
        y = signal.lfilter([1], [1, -0.8], x + second * w + shocks + rng.standard_normal(x.shape))
        data = designs._frame(y[:, -t:], x[:, -t - 4 : -4])
        data = data.assign(w=w[:, -t - 4 : -4].ravel()) if second else data
        return designs.Case(data, *np.full((2, 3), 0.8**4))

    return design


def slope_by_timing(case):
    """Least squares with unit and period effects, which no loadings can bend."""
    columns = case.data.drop(columns="region").set_index(["unit", "period"])
    for level in ("unit", "period"):
        columns -= columns.groupby(level).transform("mean")
    return np.linalg.lstsq(columns.drop(columns="y"), columns["y"])[0]


def test_the_factor_takes_none_of_the_effect_and_the_fit_does_not_warn():
    cases = [draw(projection(), 40, 60, seed) for seed in range(8)]
    fits = [fit(case, horizon=4) for case in cases]
    assert np.sqrt(np.mean([miss(*pair) ** 2 for pair in zip(fits, cases, strict=True)])) < 1.5
    slopes = np.array([each.params.loc["x", 0.5] for each in fits])
    assert slopes.mean() == pytest.approx(np.mean([*map(slope_by_timing, cases)]), abs=0.1)
    assert not any(each.check().loc[TIMING, "warns"] for each in fits)


def test_without_debiasing_it_warns():
    check = fit(draw(projection(), 40, 60), horizon=4, debias=False).check().loc[TIMING]
    assert check["warns"] and "loadings='equal'" in check["remedy"]


def test_it_warns_if_exposed_units_feel_another_shock_more():
    assert fit(draw(projection(felt=1.0), 40, 60), horizon=4).check().loc[TIMING, "warns"]


def test_terms_that_share_their_series_are_told_apart():
    case = draw(projection(second=-1.0), 60, 200)
    results = fit(case, case.formula, horizon=4)
    found, errors = (each.loc[["x", "w"], 0.5].to_numpy() for each in (results.params, results.bse))
    assert (np.abs(found - slope_by_timing(case)) < errors).all()
    assert (np.abs(found - np.array([1, -1]) * 0.8**4) < 3 * errors).all() and errors.max() < 0.25


def test_the_units_means_add_up_to_the_average():
    results = fit(draw(projection(), 40, 60), horizon=4)
    np.testing.assert_allclose(
        results.unit_params.groupby(level=-1).mean().loc["x"], results.params.loc["x"], atol=1e-4
    )
