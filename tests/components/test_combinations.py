"""Any kernel works with any basis, prior and sampler, and so do a user's own."""

import itertools

import numpy as np
import pytest

import panelqr as pq
from panelqr import priors
from tests.model.helpers import POSTERIOR, assert_same, fit, model, panel

_FORMULA = "y ~ x1 | factor()"
_BLOCKS = {name: pq.registry.resolve("prior", name).block for name in pq.registered("prior")}
_COVARIANCE, _POPULATION = (
    [name for name in _BLOCKS if _BLOCKS[name] == block] for block in ("covariance", "population")
)


def assert_sound(results, ordered=True):
    for name in "average", "unit", "population":
        assert np.isfinite(results.draws(name)).all()
    assert (results.bse > 0).all(axis=None)
    below = (results.resid < 0).mean()
    assert below.iloc[0] < 0.5 < below.iloc[-1]
    if ordered:
        x = panel().x1
        corners = results.draws("population").values @ [[1, 1], [x.min(), x.max()]]
        assert np.diff(corners, axis=2).min() > -1e-9


@pytest.mark.parametrize("sampler", pq.registered("sampler"))
@pytest.mark.parametrize("kernel", pq.registered("kernel"))
def test_every_combination_runs(kernel, sampler):
    data, presets = (
        panel(),
        itertools.cycle(["calibrated", "calibrated", "published"] * 2 + ["published"]),
    )
    for basis, *prior in itertools.product(pq.registered("basis"), _COVARIANCE, _POPULATION):
        options = {"kernel": kernel, "basis": basis, "prior": prior, "preset": next(presets)}
        built = model(data, _FORMULA, quantiles=[0.1, 0.4, 0.9], **options, **POSTERIOR)
        results = fit(built, sampler=sampler, chains=1, draws=4)
        assert_sound(results, ordered=pq.registry.resolve("sampler", sampler).markov)


@pytest.mark.parametrize("kernel", pq.registered("kernel"))
def test_every_kernel_is_stable_on_the_default_grid(kernel):
    built = model(formula=_FORMULA, quantiles=None, kernel=kernel, **POSTERIOR)
    assert_sound(fit(built, chains=1, warmup=20))


def test_a_kernel_is_one_method():
    @pq.register_kernel("cauchy")
    class Cauchy(pq.kernels.Kernel):
        def correlation(self, distance):
            return 1 / (1 + distance**2)

    results = fit(model(formula=_FORMULA, kernel="cauchy", **POSTERIOR))
    assert_sound(results)
    assert_same(results, fit(model(formula=_FORMULA, kernel=Cauchy(), **POSTERIOR)))
    fixed = fit(model(kernel=Cauchy(length_scale=0.3)))
    assert_same(fixed, fit(model(kernel="cauchy", length_scale=0.3)))
    assert (fixed._fit.posterior.length_scale == 0.3).all()


def test_a_users_markov_kernel_takes_the_fast_path():
    class Mine(pq.kernels.Kernel):
        def correlation(self, distance):
            return np.exp(-distance)

    assert_same(fit(model(kernel=Mine())), fit(model(kernel="exponential")))


def test_a_kernel_with_compact_support_is_not_taken_for_a_markov_one():
    class Triangular(pq.kernels.Kernel):
        def correlation(self, distance):
            return np.maximum(1 - distance, 0)

    built = fit(model(kernel=Triangular()))._fit.continuation.problem
    process = built.target.process
    for index in range(0, len(process.length_scales), 9):
        expected = Triangular().matrix(built.positions, process.length_scales[index])
        np.testing.assert_allclose(
            process.factor(index) @ process.factor(index).T, expected, atol=1e-8
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda distance: 2 * np.exp(-distance), "1 at distance 0"),
        (lambda distance: 1.0, "one finite number"),
        (lambda distance: np.where(distance > 0, np.nan, 1.0), "one finite number"),
        (lambda distance: 1 - distance**2, "not a valid kernel"),
        (lambda distance: np.exp(np.minimum(distance, 100)), "between -1 and 1|not a valid kernel"),
    ],
)
def test_an_invalid_kernel_is_refused(function, message):
    class Wrong(pq.kernels.Kernel):
        correlation = staticmethod(function)

    with pytest.raises(ValueError, match=message):
        fit(model(kernel=Wrong()))


@pytest.mark.parametrize("sampler", ["hamiltonian", "interweaved", "gibbs"])
@pytest.mark.parametrize("noncrossing", ["box", "componentwise"])
@pytest.mark.parametrize("powers", [[0, 1, 2], [1, 3]], ids=["with a constant", "without"])
def test_a_basis_is_one_method(powers, noncrossing, sampler):
    @pq.register_basis("powers")
    class Powers(priors.Basis):
        def design(self, positions):
            return positions[:, None] ** powers

    levels = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    options = {"quantiles": levels, "level_transform": "identity", "noncrossing": noncrossing}
    built = model(formula=_FORMULA, basis="powers", **options, **POSTERIOR)
    results = fit(built, sampler=sampler)
    assert_sound(results)
    span, paths = levels[:, None] ** np.union1d(0, powers), results.draws("population").values
    np.testing.assert_allclose(span @ np.linalg.pinv(span) @ paths, paths, atol=1e-9)


def test_an_invalid_basis_is_refused():
    class Wrong(priors.Basis):
        def design(self, positions):
            return positions

    with pytest.raises(ValueError, match=r"Wrong\.design must return"):
        fit(model(basis=Wrong()))


def test_a_users_variance_prior_governs_sigma():
    @pq.register_prior("tiny")
    class Tiny(priors.VariancePrior):
        def log_density(self, variance):
            return -np.log(variance) - 2 * np.log(variance / 1e-6) ** 2

    results = fit(model(formula=_FORMULA, prior="tiny", unit_scales=False, **POSTERIOR), warmup=200)
    assert results.unit_params.xs("x1", level=1).std().max() < 0.02


def test_a_users_covariance_prior_gives_a_full_sigma():
    class Wishart(priors.CovariancePrior):
        def log_density(self, covariance):
            return np.linalg.slogdet(covariance)[1] - 3 * np.trace(covariance)

    results = fit(model(formula=_FORMULA, prior=Wishart(), **POSTERIOR), warmup=100)
    assert_sound(results)
    assert results._fit.posterior.covariance[..., 0, 1].all()


@pytest.mark.parametrize("center", [True, False])
def test_a_users_population_prior_is_read_in_the_stated_units(center):
    """A coefficient of 1 moves the outcome by a residual scale per standard deviation."""

    class Pinned(priors.PopulationPrior):
        def moments(self, size, term, reach):
            return np.full(size, 0.7 * term), (1e-8 if term else 100) * np.eye(size)

    options = {"prior": Pinned(), "noncrossing": "none", "center": center}
    results = fit(model(formula=_FORMULA, **options, **POSTERIOR), warmup=40)
    expected = 0.7 * results._fit.coordinates.y_scale / panel().x1.std(ddof=0)
    np.testing.assert_allclose(results.population_params.loc["x1"], expected, rtol=1e-3)


def test_a_sampler_is_one_method():
    @pq.register_sampler("twice")
    class Twice(pq.samplers.Sampler):
        def sweep(self, rng, state, target):
            for _ in range(2):
                pq.samplers.Gibbs().sweep(rng, state, target)

    # Unit loadings would be moved for it, between its sweeps.
    built = model(length_scale=1.0, loadings="equal", **POSTERIOR)
    results = fit(built, sampler="twice", warmup=2, draws=4)
    expected = fit(built, sampler="gibbs", warmup=4, draws=8)
    np.testing.assert_allclose(results.draws("average"), expected.draws("average")[:, 1::2])
    assert "twice" in results.summary().as_text()
