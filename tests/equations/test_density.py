"""The sum of the parts, against the paper's formulas in SciPy and against finite differences."""

import copy
from functools import cache
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from panelqr.equations import density
from panelqr.equations.part import PARTS
from tests.equations.seasons import Seasons
from tests.samplers import twins
from tests.samplers.problems import problem

MODELS = {
    "calibrated": {},
    "published": {"preset": "published"},
    "smooth, with no factor": {"kernel": "matern32", "formula": "y ~ x1"},
    "one level": {"quantiles": 0.3},
    "common terms": {"common": "x1"},
    "every part": {
        "formula": "y ~ x1 + w2 + x2 | factor(w1)",
        "common": "x1",
        "loaded": 2,
        "absorbed": 2,
    },
}


@cache
def seasonal(model):
    with mock.patch.dict(PARTS, season=Seasons()):
        target, _, state = problem(**MODELS[model])
    state.season = np.array([0.3, -0.5, 0.1, 0.8])
    return target, state


def test_the_models_here_have_every_part():
    assert {part.name for model in MODELS for part in seasonal(model)[0].parts} > set(PARTS)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=6, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_the_gradient_of_every_part_is_the_slope_of_the_log_density(model, seed):
    rng, (target, start) = np.random.default_rng(seed), seasonal(model)

    def moved(state, name, step):
        state = copy.deepcopy(state)
        setattr(state, name, getattr(state, name) + step)
        return state

    def direction(name):
        values = getattr(start, name)
        return rng.normal(size=values.shape) * (values != 0 if name == "deviations" else 1)

    state = moved(start, "deviations", 0.05 * direction("deviations"))
    gradient = density.gradient(state, target)
    names = {"population", "deviations", *(part.name for part in target.shifts)}
    assert set(gradient) - {"loadings", "loading_offsets"} == names
    for name, slope in gradient.items():
        step = 1e-7 * direction(name)
        up, down = (density.log_density(moved(state, name, s), target) for s in (step, -step))
        assert (up - down) / 2 == pytest.approx((slope * step).sum(), rel=1e-4, abs=1e-11)


def test_the_quantiles_and_the_priors_of_the_shocks_are_the_model_s():
    target, _, state = problem(**MODELS["every part"])
    np.testing.assert_allclose(density.quantiles(state, target), twins.fitted(state, target))
    laws = {
        "loadings": stats.norm(*target.loadings_prior[:2]),
        "loading_offsets": stats.norm(0, target.reference[0]),
        "absorbed2": stats.norm(0, target.effect_sd[1]),
    }
    for name, law in laws.items():
        other = copy.deepcopy(state)
        setattr(other, name, 1.1 * getattr(state, name))
        change = sum(p.log_prior(other, target) - p.log_prior(state, target) for p in target.parts)
        expected = law.logpdf(getattr(other, name)) - law.logpdf(getattr(state, name))
        assert change == pytest.approx(expected.sum())


def written_out(state, target, kernel):
    """The log posterior, from SciPy's densities."""
    tau, scales = target.levels, np.outer(state.unit_scale[target.unit], state.scale)
    loss = twins.check(target.y[:, None] - twins.fitted(state, target), tau)
    total = -target.weights @ (np.log(scales) + loss / scales) @ target.power
    gaussian = stats.multivariate_normal
    mean, covariance = target.prior_mean.ravel(), np.linalg.inv(target.prior_precision)
    total += gaussian(mean, covariance).logpdf(state.population.ravel())
    units = state.deviations[..., : target.n_units].reshape(-1, target.n_units).T
    total += gaussian(cov=twins.path_covariance(state, target, kernel)).logpdf(units).sum()
    sigma = state.covariance / np.outer(target.reference, target.reference)
    centre = target.scale_shape * target.scale_centre
    total += stats.invgamma(target.scale_shape, scale=centre).logpdf(state.scale).sum()
    if target.diagonal:
        total += stats.f(1, 3, scale=0.25).logpdf(sigma.diagonal()).sum()
        lengths = np.log(target.process.length_scales[state.length_index])
        total += stats.norm(np.log(30), 2.5).logpdf(lengths).sum()
        total += stats.invgamma(state.pooling, scale=state.pooling).logpdf(state.unit_scale).sum()
    else:
        total += stats.invwishart(5, 0.25**2 * np.eye(3)).logpdf(sigma)

    prior, g, omega = target.factor_prior, state.factor, state.innovation_weights[1:]
    mean = state.dynamics[0] * g[:-1] + target.drivers[1:] @ state.dynamics[1:]
    total += stats.norm(mean, state.innovation_scale / np.sqrt(omega)).logpdf(g[1:]).sum()
    sds = [prior.initial, prior.persistence, prior.drivers, prior.drivers]
    total += stats.norm(0, sds).logpdf(np.r_[g[0], state.dynamics]).sum()
    variance = stats.invgamma(prior.shape, scale=prior.shape * prior.innovation**2)
    total += variance.logpdf(state.innovation_scale**2)
    if target.student:
        total += stats.chi2(state.innovation_df, scale=1 / state.innovation_df).logpdf(omega).sum()
    return total


@pytest.mark.parametrize("preset", ["calibrated", "published"])
def test_the_log_density_is_the_model_s(preset):
    target, kernel, state = problem(preset=preset)
    other = copy.deepcopy(state)
    names = "population deviations covariance scale factor dynamics innovation_scale"
    for name in names.split():
        setattr(other, name, getattr(state, name) * 1.1)
    if preset == "calibrated":
        other.length_index, other.pooling, other.innovation_df = state.length_index + 40, 3.0, 9.0
        other.unit_scale, other.innovation_weights = state.unit_scale**2, state.factor**2
    np.testing.assert_allclose(density.quantiles(state, target), twins.fitted(state, target))
    change = density.log_density(other, target) - density.log_density(state, target)
    expected = written_out(other, target, kernel) - written_out(state, target, kernel)
    assert change == pytest.approx(expected, rel=1e-8)
    other.population = -other.population
    assert density.log_density(other, target) == -np.inf
