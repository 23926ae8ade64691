"""Slopes that go with their units' scales, or with how much their regressors vary."""

import numpy as np
import pytest

from benchmarks import designs
from panelqr.inference.slope_traits import lasting
from tests.inference.helpers import draw, fit


def found(*columns):
    units, periods = columns[0].shape
    values = np.column_stack([each.ravel() for each in columns])
    varies = np.column_stack([np.ptp(each, axis=1) > 0 for each in columns])
    return lasting(values, np.arange(units).repeat(periods), 1.0 * varies).tolist()


@pytest.mark.parametrize("periods", [5, 8, 30])
def test_only_spreads_that_really_differ_last(periods):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((2, 1000, periods))
    unequal, heavy = rng.lognormal(0, 0.5, (1000, 1)) * noise[0], rng.standard_t(2, noise[0].shape)
    law = 1.0 * (np.arange(periods) >= rng.integers(1, 2 * periods, (1000, 1)))
    shared = noise[1, 0] + 1e3 * rng.standard_normal((1000, 1))
    assert found(unequal, noise[1], heavy, law, shared) == [True, False, False, False, False]


def test_units_too_short_to_halve_show_nothing():
    rng = np.random.default_rng(0)
    assert found(rng.lognormal(0, 2, (200, 1)) * rng.standard_normal((200, 3))) == [False]


def inverse(rng, n, t):
    """A shock of one local SD matters about as much everywhere. The outcome lasts."""
    sizes = rng.lognormal(0, 0.5, (n, 1))
    x, slopes = sizes * rng.standard_normal((n, t + 2)), 0.5 / sizes
    y = rng.standard_normal((n, 1)) + slopes * (x[:, :-2] + x[:, 1:-1] + x[:, 2:])
    y += rng.standard_normal(t) + 2 * rng.standard_normal((n, t))
    return designs.Case(designs._frame(y, x[:, :-2]), np.full(3, slopes.mean()), np.zeros(3), 3)


@pytest.mark.parametrize(
    ("design", "size", "formula"),
    [
        (designs.responsive, (1500, 8), "y ~ x | factor()"),
        (designs.responsive, (1500, 8), "y ~ x"),
        (inverse, (1000, 15), "y ~ x | factor()"),
    ],
)
def test_the_average_counts_units_alike_where_pooling_would_not(design, size, formula):
    misses = []
    for seed in range(4):
        case = draw(design, *size, seed)
        results = fit(case, formula, draws=60, horizon=case.horizon)
        misses.append((results.params.iloc[1] - case.average) / results.bse.iloc[1])
    assert abs(np.mean(misses)) < 1.2


@pytest.mark.parametrize("option", [{"unit_scales": False}, {"common": ["w"]}, {"absorb": "half"}])
def test_unequal_scales_go_with_other_settings(option):
    case = draw(designs.responsive, 100, 8)
    w = np.random.default_rng(1).standard_normal(len(case.data))
    data = case.data.assign(w=w, half=np.arange(len(w)) % 2)
    results = fit(case, "y ~ x + w | factor()", data, draws=60, **option)
    assert (np.abs(results.params.loc["w"]) < 4 * results.bse.loc["w"]).all()
