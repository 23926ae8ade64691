"""What persistent errors take from the gaps between quantiles, against dense algebra and truth."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, special, stats

from benchmarks import designs
from panelqr.inference.ridges import Ridges
from panelqr.inference.serial import serial_stretch
from tests.inference.helpers import fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")
GAP = [-1, 0, 1]


def layout(lengths):
    unit = np.repeat(np.arange(len(lengths)), lengths)
    offsets = np.r_[0, np.cumsum(lengths)]
    return SimpleNamespace(unit=unit, offsets=offsets, ordinary=np.ones(len(lengths)))


def stretch(errors, x=None, horizon=1):
    units, periods = errors.shape
    design, ones = np.ones((errors.size, 1)), np.ones(errors.size)
    design = design if x is None else np.c_[design, x.ravel()]
    ridge = np.tile([0, 4.0][: design.shape[1]], (units, 1))
    fits = Ridges(layout([periods] * units), design, ridge, ones, ones, errors.ravel())
    return serial_stretch(fits, ones, horizon)


def needed(correlations):
    periods = len(correlations)
    return np.sqrt((1 - 1 / periods) / (1 - linalg.toeplitz(correlations).mean()))


def test_the_residuals_variances_are_those_of_dense_matrices():
    rng, rows = np.random.default_rng(0), layout([3, 9, 6, 9])
    x, scales = np.c_[np.ones(27), rng.normal(size=(27, 2))], rng.uniform(0.5, 2, 27)
    curvature, ridge, correlations = 1 / scales, np.tile([0, 1, 5.0], (4, 1)), 0.7 ** np.arange(9)
    # These outcomes are orthogonal to the design, so no unit's coefficients really differ.
    y, expected = rng.normal(size=27), []
    for unit in range(4):
        own = rows.unit == unit
        pulls = x[own] * (curvature * scales)[own, None]
        y[own] -= pulls @ np.linalg.lstsq(pulls, y[own])[0]
        gram = x[own].T * curvature[own] @ x[own] + np.diag(ridge[unit])
        left = np.eye(own.sum()) - x[own] / scales[own, None] @ np.linalg.solve(gram, pulls.T)
        expected += [*np.diag(left @ linalg.toeplitz(correlations[: own.sum()]) @ left.T)]
    found = Ridges(rows, x, ridge, curvature, scales, y).moments(correlations, 2)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(("periods", "rate"), [(4, 0.5), (8, 0.8), (30, 0.85)])
def test_the_stretch_is_the_closed_form_s(periods, rate):
    found = stretch(designs._ar(np.random.default_rng(0), rate, 6000, periods))
    kept = np.mean([found.whole**-2, found.level**-2], axis=1)
    np.testing.assert_allclose(kept**-0.5, needed(rate ** np.arange(periods)), rtol=0.025)
    np.testing.assert_allclose(found.covariances, rate ** np.arange(periods), atol=0.06)


def test_overlapping_errors_are_not_taken_to_decay_slowly():
    shocks = np.random.default_rng(0).standard_normal((3000, 19))
    found = stretch(sum(shocks[:, k : k + 16] for k in range(4)), horizon=4)
    assert found.whole.mean() == pytest.approx(needed(1 - np.arange(16).clip(max=4) / 4), rel=0.01)


def test_its_error_is_its_spread_over_samples():
    rng = np.random.default_rng(0)
    runs = [stretch(designs._ar(rng, 0.7, 300, 8)) for _ in range(80)]
    spread = np.std([np.log(each.whole).mean() for each in runs])
    assert np.mean([each.error for each in runs]) == pytest.approx(spread, rel=0.3)


def test_unequal_slopes_on_a_slow_term_do_not_pass_for_persistence():
    rng, shape = np.random.default_rng(0), (4000, 8)
    x = designs._ar(rng, 0.9, *shape)
    y = 0.5 * rng.standard_normal((shape[0], 1)) * x + rng.standard_normal(shape)
    assert stretch(y, x).whole.mean() < 1.02


def test_random_walks_are_not_stretched():
    assert (stretch(np.random.default_rng(0).standard_normal((300, 15)).cumsum(1)).whole == 1).all()


@pytest.mark.parametrize(
    ("rate", "law", "common"),
    [(0.8, stats.norm, None), (0.8, stats.norm, True), (0.7, stats.t(4), None)],
)
def test_a_tail_effect_is_kept_in_eight_periods_of_persistent_errors(rate, law, common):
    rng, shape = np.random.default_rng(0), (2000, 8)
    x, errors = 2 * rng.random(shape), law.ppf(special.ndtr(designs._ar(rng, rate, *shape)))
    y = rng.standard_normal((shape[0], 1)) + x + (0.4 + 0.6 * x) * errors
    results = fit(None, "y ~ x", designs._frame(y, x), draws=50, common=common)
    # Taken as independent, these errors leave under three quarters of it.
    kept = results.params.loc["x"] @ GAP / (0.6 * law.ppf(designs.LEVELS) @ GAP)
    assert kept == pytest.approx(1, abs=0.1)
