"""The deterministic sampler: fit a Gaussian to the posterior, then draw from it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from panelqr import limits
from panelqr.equations.loadings import factors_of
from panelqr.equations.part import Part
from panelqr.equations.shifts import put_shifts, row_shifts, shift_values
from panelqr.equations.smoothed_loss import (
    remote_scales,
    residuals_of,
    smoothed_density,
    smoothed_scores,
)
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import row_forms
from panelqr.registry import register_sampler
from panelqr.samplers.base import Sampler
from panelqr.samplers.passes import latent
from panelqr.samplers.passes.mixture import normals
from panelqr.samplers.steps import scales
from panelqr.samplers.steps.trades import trade, traded_terms
from panelqr.samplers.variational.apart import Apart
from panelqr.samplers.variational.gaussian import Gaussian, leading_modes
from panelqr.samplers.variational.variances import Hierarchy, Variances

# The steps shrink, so that the last ones average over the check loss's kinks.
_STEPS = np.concatenate([np.full(8, 0.7), 2 / np.arange(3, 11)])
_NEW_MODES, _DRAWS_PER_STEP, _VARIANCE_DRAWS, _TRADES = (0, 3), 16, 200, 2


@dataclass(frozen=True)
class _Approximation:
    gaussian: Gaussian
    roots: np.ndarray
    variances: Variances
    apart: Apart


def _fit_variance(target: Target, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray]:
    """The uncertainty about each row's quantiles, as :func:`smoothed_scores` takes it."""
    shapes, covariance = gaussian.modes.shapes, gaussian.covariance
    level = row_forms(target.own_x, covariance[:, 0] * shapes[0, 0] ** 2, target.unit)
    level += gaussian.shift_variance()
    shape = row_forms(target.own_x, covariance[:, 1:].sum(axis=1), target.unit)
    x = target.own.boxed_x
    shares = target.ordinary @ np.einsum("imkj,kj->im", covariance[:, 1:], x.T @ x)
    return np.array([level, shape]), shapes[:, 1:] ** 2 @ shares / max(shares.sum(), 1e-300)


def _moments(state: State, target: Target) -> list[np.ndarray]:
    return [state.population, *(part.moments(state, target) for part in target.shifts)]


def _shared_moments(
    rng: np.random.Generator, walker: State, target: Target, gaussian: Gaussian
) -> list[np.ndarray]:
    """The means of the population path, and of what sets each shift's prior."""
    draws = []
    for _ in range(_DRAWS_PER_STEP):
        _draw_shared(rng, walker, target, gaussian)
        draws.append(_moments(walker, target))
    return [np.mean(each, axis=0) for each in zip(*draws, strict=True)]


def _draw_shared(
    rng: np.random.Generator, state: State, target: Target, fit: Gaussian, held: Sequence[Part] = ()
) -> None:
    """Draw the population path and the shifts, and then the dynamics of all but ``held``."""
    state.population = fit.draw_population(rng, state.population)
    noise = rng.standard_normal(len(shift_values(state, target)))
    put_shifts(state, target, fit.shifts(state.population, noise))
    for part in target.shifts:
        if part not in held:
            part.update(rng, state, target)


def _approximate(rng: np.random.Generator, state: State, whole: Target) -> _Approximation:
    """Move ``state`` to the approximation's mean by Fisher scoring on the expected check loss."""
    apart = Apart(state, whole)
    target, what = apart.joint, "With the variational sampler, the factors' length"
    remedy = "Use sampler='hamiltonian', whose cost grows only in step with the periods."
    limits.check(len(shift_values(state, target)), limits.MAX_VARIATIONAL_PERIODS, what, remedy)
    units, levels, walker = target.n_units, target.levels, copy.deepcopy(state)
    variance = np.outer([0.03, 0], (target.relative_scale[target.unit] * target.remoteness) ** 2)
    growth, moments = np.zeros(len(levels)), _moments(state, target)[1:]
    kernel_root = target.process.factor(int(target.process.log_prior.argmax()))
    for number, step in enumerate(_STEPS):
        paths = target.own_paths(state.population, state.deviations)
        shared = target.common_paths(state.population), row_shifts(state, whole)
        residuals = residuals_of(target, paths, *shared)
        own = remote_scales(target, np.asarray(target.row_scale), residuals, variance[0])
        if number in _NEW_MODES:
            density = smoothed_density(residuals, levels, variance[0], own)
            modes = leading_modes(kernel_root, target.power / state.scale * density)
            hierarchy = Hierarchy(target, modes)
            known = Variances(hierarchy.at(state), state.covariance[None], state.length_index[None])
        trust = target.weights / state.unit_scale[target.unit]
        scores = smoothed_scores(residuals, levels, variance, growth)
        scores = scores * (target.power / state.scale) * trust[:, None]
        curvature = modes.curvature.sum() * trust / own
        moved = apart.improve(state, scores @ np.ones(len(levels)), curvature, step)
        scores -= np.outer(moved * trust / own, modes.curvature)
        # The doubt steadies the loadings, but would pass for evidence in the draws.
        last = number == len(_STEPS) - 1
        priors = (
            part.precision(target, mean) + (0 if last else apart.doubt.get(part.name, 0))
            for part, mean in zip(target.shifts, moments, strict=True)
        )
        rest = known.prior, linalg.block_diag(np.zeros((0, 0)), *priors)
        gaussian = Gaussian(state, target, modes, scores, trust / own, *rest)

        population, *means = _shared_moments(rng, walker, target, gaussian)
        common, before = gaussian.shifts(population), shift_values(state, target)
        departures = gaussian.units(population, common)
        state.population = state.population + step * (population - state.population)
        put_shifts(state, target, before + step * (common - before))
        deviations = state.deviations[:, :, :units]
        deviations += step * (gaussian.deviations(departures) - deviations)
        moments = [old + step * (mean - old) for old, mean in zip(moments, means, strict=True)]
        variance, growth = _fit_variance(target, gaussian)
        mass, covariance = modes.curvature.sum(), gaussian.covariance.copy()
        variance[0] += apart.variance(state, curvature, covariance[:, 0] / mass)
        # Taken as known, loadings would hide the differences between units that they have fitted.
        covariance[:, 0] += mass * apart.followed()
        count = _VARIANCE_DRAWS if last else _DRAWS_PER_STEP
        new = hierarchy.update(rng, departures, covariance, known, count)
        share = step if target.diagonal else 1.0
        known = new._replace(prior=known.prior + share * (new.prior - known.prior))
        state.covariance, state.length_index = new.covariances.mean(axis=0), new.indices[0]
        if number < _NEW_MODES[-1]:
            blur = np.add.reduceat(target.weights * variance[0] / own, target.offsets[:-1])
            loss = latent.check_loss(state, whole) + np.outer(blur, density) / 2
            scales.settle_scales(state, target, loss)
    for name in (part.key(name) for part in target.shifts for name in part.unknowns):
        setattr(state, name, getattr(walker, name))
    return _Approximation(gaussian, np.linalg.cholesky(gaussian.covariance), known, apart)


@register_sampler("variational")
class Variational(Sampler):
    """A Gaussian fitted to the check loss itself, and truncated to the noncrossing set.

    It keeps the dependence between the population path, the factor and every unit. It takes Sigma,
    the length scales and the scales as known, and drops the roughest shapes of the units' paths.
    Its draws come from a fixed stream, so the result does not depend on the seed.
    """

    markov = False
    handles_common = True
    default_draws = 250
    _parts = None

    def sweep(self, rng: np.random.Generator, state: State, target: Target) -> None:
        if "approximation" not in state.scratch:
            state.scratch["approximation"] = _approximate(rng, state, target)
        fit = state.scratch["approximation"]
        # Only the factor's prior tells it from a regressor that all units share, and the Gaussian
        # takes that prior's variances as known. So trades and dynamics run on from draw to draw.
        free = [part for part in factors_of(target) if len(traded_terms(state, target, part)) > 1]
        _draw_shared(rng, state, fit.apart.joint, fit.gaussian, free)
        departures = fit.gaussian.units(state.population, shift_values(state, fit.apart.joint))
        departures[:, 0] += fit.apart.draw(rng, state) / fit.gaussian.modes.shapes[0, 0]
        departures += np.einsum("imkj,imj->imk", fit.roots, normals(rng, departures.shape))
        state.deviations[:, :, : target.n_units] = fit.gaussian.deviations(departures)
        usual = 0 if state.loadings is None else 1
        for part in factors_of(target):
            for _ in range(_TRADES if part in free else usual):
                trade(rng, state, target, part)
                part.update(rng, state, target)
        turn = state.sweeps % len(fit.variances.indices)
        state.covariance = fit.variances.covariances[turn]
        state.length_index = fit.variances.indices[turn]
