"""Tempering, long-run variances and pooling, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from panelqr.equations.smoothed_loss import density_at
from panelqr.inference import dependence, longrun, tempering
from panelqr.numerics import shrinkage
from panelqr.samplers.passes import mixture

NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def layout(units, periods):
    unit, period = np.divmod(np.arange(units * periods), periods)
    return SimpleNamespace(unit=unit, period=period, offsets=np.arange(units + 1) * periods)


def autoregression(rng, persistence, *shape):
    shocks = rng.standard_normal((*shape[:-1], shape[-1] + 100))
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)[..., 100:]


def whole_variance(target, scores, weights, used=((1,),)):
    sums = target, scores, weights, np.array(used), 1
    own = longrun.own_noise(*sums)
    return (own.root**2).sum() + (dependence.shared_noise(*sums, own).root ** 2).sum()


def test_the_density_at_each_quantile():
    levels = np.array([0.01, 0.2, 0.5, 0.95])
    expected = stats.norm.pdf(stats.norm.ppf(levels)) / 3
    np.testing.assert_allclose(density_at(3 * NORMAL, levels), expected, rtol=0.01)


@pytest.mark.parametrize(
    "levels", [[0.5], [0.05], [0.1, 0.9], [0.01, 0.02, 0.03, 0.6], np.arange(1, 100) / 100]
)
def test_tempering_makes_the_scores_variance_follow_the_curvature(levels):
    levels = np.array(levels)
    density = stats.norm.pdf(stats.norm.ppf(levels))  # Also the mean check loss.
    rates = tempering.tempering_powers(levels, density, NORMAL) / density
    scores = (levels - (NORMAL[:, None] < stats.norm.ppf(levels))) @ rates
    assert scores.var() / (rates @ density) == pytest.approx(1.1, rel=0.02)


@pytest.mark.parametrize(("persistence", "horizon"), [(0, 1), (0.7, 1), (0, 8), (0.5, 4)])
def test_the_long_run_variance_of_overlapping_sums(persistence, horizon):
    units, periods = 400, 120
    series = autoregression(np.random.default_rng(0), persistence, units, periods + horizon - 1)
    window = np.ones((1, horizon))
    counts = signal.convolve(np.ones(periods), window[0])
    lags = np.abs(np.subtract.outer(*[np.arange(len(counts))] * 2))
    scores = signal.convolve(series, window, "valid").reshape(-1, 1)
    found = longrun.long_run_variance(layout(units, periods), scores, horizon)
    # 2,800 or more squares give a standard error under 3%.
    assert found[0] == pytest.approx(units * counts @ persistence**lags @ counts, rel=0.1)


def test_shifts_see_dependence_across_units_and_time_and_ignore_feedback():
    rng, (units, periods), found = np.random.default_rng(0), (6, 200), []
    for _ in range(150):
        scores = autoregression(rng, 0.6, periods) + rng.standard_normal((units, periods))
        common = np.tile(autoregression(rng, 0.8, periods), units)
        weights = np.column_stack([common, np.roll(scores, 1, axis=1).ravel()])
        found.append(
            dependence.shifted_variance(layout(units, periods), scores.reshape(-1, 1), weights)
        )
    both = [(1 + 0.48) / (1 - 0.48), (1 + 0.36) / (1 - 0.36)]
    expected = periods * (units**2 * np.array(both) + [units, 3 * units])
    common, lagged = np.mean(found, axis=0)[0] / expected
    assert common == pytest.approx(1, rel=0.15)
    # The one shift that lines the lagged scores up with themselves would add 1.5 to a plain mean.
    assert 0.85 < lagged < 1.5


@pytest.mark.parametrize("shared", [0.0, 1.0])
def test_the_noise_of_a_short_panel_has_its_variance_whether_or_not_units_are_related(shared):
    rng, (units, periods, groups), found = np.random.default_rng(0), (48, 12, 4), []
    for _ in range(200):
        own, regional = rng.standard_normal((2, 2, units, periods))
        columns = (own + shared * regional[:, np.arange(units) % groups]).reshape(2, -1, 1)
        found.append(whole_variance(layout(units, periods), *columns))
    expected = units * periods * (1 + 2 * shared + shared * units / groups)
    # Of two estimates the larger counts, so it leans high. With no excess, it would be 0.27.
    assert 0.9 < np.mean(found) / expected < 1.25


@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_the_noise_of_a_slope_that_moves_with_time_has_its_variance(persistence):
    rng, (units, periods), found = np.random.default_rng(0), (60, 40), []
    for _ in range(200):
        x, errors = rng.standard_normal((2, units, periods))
        errors += 0.4 * autoregression(rng, persistence, periods) * x
        errors -= x * (x * errors).sum() / (x * x).sum()
        sums = errors.reshape(-1, 1), np.c_[0 * x.ravel(), x.ravel()], np.array([[0, 1]])
        found.append(whole_variance(layout(units, periods), *sums))
    lags = np.abs(np.subtract.outer(*[np.arange(periods)] * 2))
    exact = units * periods + (0.4 * units) ** 2 * (persistence**lags).sum()
    # For the slow slope, the cosines alone give 0.35.
    assert 0.7 < np.median(found) / exact < 1.4


@pytest.mark.parametrize(("adopters", "others", "most"), [(1, 1, 1.1), (40, 1, 1.1), (40, 2, 1.5)])
def test_the_noise_of_a_law_has_its_variance_however_few_adopt_it(adopters, others, most):
    """Where the others' errors are twice as large, the pooled variance is 2.5 times the truth."""
    rng, (units, periods), found = np.random.default_rng(0), (80, 20), []
    law, adopts = (np.arange(periods) >= periods / 2) - 0.5, np.arange(units)[:, None] < adopters
    for _ in range(100):
        errors = np.where(adopts, 1, others) * autoregression(rng, 0.8, units, periods)
        columns = np.reshape([errors - errors.mean(axis=1)[:, None], adopts * law], (2, -1, 1))
        own = longrun.own_noise(layout(units, periods), *columns, np.ones((1, 1)), 1)
        found.append((own.root**2).sum())
    lags = np.abs(np.subtract.outer(*[np.arange(periods)] * 2))
    assert 0.85 < np.median(found) / (adopters * law @ 0.8**lags @ law) < most
    # One unit's own sum would give under a quarter of its median in a quarter of the runs.
    assert np.quantile(found, 0.1) > np.median(found) / 2


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_the_noise_of_a_law_that_regions_adopt_together(shared):
    rng, (regions, size, periods), ratios = np.random.default_rng(0), (20, 5, 16), []
    lags = np.abs(np.subtract.outer(*[np.arange(periods)] * 2))
    for _ in range(200):
        laws = 1.0 * (np.arange(periods) >= rng.integers(4, 24, (regions, 1)))
        errors = np.sqrt(1 - shared) * autoregression(rng, 0.8, regions * size, periods)
        errors += np.sqrt(shared) * autoregression(rng, 0.8, regions, periods).repeat(size, axis=0)
        both = np.array([errors, laws.repeat(size, axis=0)])
        both -= both.mean(axis=2, keepdims=True)
        exact = (both[1] @ 0.8**lags * both[1]).sum() * (1 + shared * (size - 1))
        target = layout(regions * size, periods)
        ratios.append(whole_variance(target, *both.reshape(2, -1, 1)) / exact)
    assert np.median(ratios) == pytest.approx(1, abs=0.12)
    # With shared errors, unrelated units would give a third, and Driscoll and Kraay under a half.
    assert np.quantile(ratios, 0.25) > 0.55


def test_the_evidence_is_the_marginal_likelihood():
    rng, variance = np.random.default_rng(0), np.array([0.5, 2.0, 0.1])
    root, estimate = rng.normal(size=(3, 3)), rng.normal(size=3)
    precision = root @ root.T + np.eye(3)
    mean, covariance = shrinkage.shrink(precision[None], (precision @ estimate)[None], variance)
    own = [part[:, 0] for part in shrinkage.own_evidence(mean, covariance, variance)]

    def dense(first):
        total = np.linalg.inv(precision) + np.diag([first, *variance[1:]])
        return stats.multivariate_normal(cov=total).logpdf(estimate)

    assert shrinkage.log_evidence(*own, 3.0) == pytest.approx(dense(3.0) - dense(0.0))


def test_the_vectorised_normals_are_normal_and_independent():
    normals = np.empty(400_000)
    mixture.draw_normals(np.uint64(7), normals)
    assert stats.kstest(normals, "norm").pvalue > 1e-4
    assert abs(normals.var() - 1) < 4 * np.sqrt(2 / len(normals))
    for values in normals, normals**2:
        assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / np.sqrt(len(normals))
