"""The widths that regressors give to errors."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from panelqr.inference.widths import row_widths


def settled(x, sizes, rows=20):
    widths, starts = np.ones(len(x)), np.arange(0, len(x), rows)
    for _ in range(8):
        widths = row_widths(x, sizes, np.ones(len(x)), widths, starts)
    return widths


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_in_a_large_panel_they_are_a_gamma_regressions():
    rng = np.random.default_rng(0)
    x = np.c_[rng.random(40_000), rng.random(40_000) < 0.05]
    sizes = (1 + x @ [1.0, 2.0]) * np.abs(rng.standard_normal(len(x)))
    family = sm.families.Gamma(sm.families.links.Identity())
    theirs = sm.GLM(sizes, sm.add_constant(x), family).fit().fittedvalues
    np.testing.assert_allclose(settled(x, sizes), theirs / theirs.mean(), rtol=0.01)


@pytest.mark.parametrize("lasting", [0.0, 1.0])
def test_noise_is_seldom_read_as_width_even_where_it_lasts_in_a_unit(lasting):
    rng, moved = np.random.default_rng(0), []
    for _ in range(400):
        own, shared = rng.standard_normal((2, 3, 600))
        *x, errors = own + lasting * 3 * shared[:, np.arange(600) // 20]
        moved.append(np.ptp(settled(np.transpose(x), np.abs(errors))) > 0)
    assert np.mean(moved) < 0.15


def test_one_gross_error_widens_nothing():
    rng = np.random.default_rng(0)
    x, sizes = rng.standard_normal((2000, 1)), np.abs(rng.standard_normal(2000))
    sizes[x.argmax()] = 1e9
    np.testing.assert_allclose(settled(x, sizes), 1, atol=0.05)


@given(st.integers(0, 100), st.floats(-3, 3), st.floats(0.01, 100), st.floats(-10, 10))
def test_they_are_positive_average_to_one_and_ignore_a_terms_units(seed, slope, factor, shift):
    x, errors = np.random.default_rng(seed).standard_normal((2, 200, 1))
    sizes = np.abs((1 + slope * x) * errors)[:, 0]
    widths = settled(x, sizes)
    assert widths.min() > 0 and widths.mean() == pytest.approx(1)
    np.testing.assert_allclose(settled(np.c_[factor * x + shift], sizes), widths, rtol=1e-6)
