"""The paper's formulas, dense and in plain NumPy, with weights, powers and loadings added."""

import copy
import itertools

import numpy as np
from scipy import linalg

from panelqr.samplers.passes import latent


def check(errors, levels):
    return errors * (levels - (errors < 0))


def paths(state, target):
    """Each unit's coefficients, as (N, L, p)."""
    shape = target.basis[:, 1:] @ state.population[:, 1:].T
    own = state.deviations[:, :, : target.n_units].T * target.spread[:, None, None]
    found = np.tile(state.population[:, 0] + shape, (target.n_units, 1, 1))
    found[..., target.varying] += (target.loading[:, None, None] - 1) * shape[
        :, target.varying
    ] + own
    return found


def numbered(name, count):
    """What the state calls an unknown of each of so many parts of one kind."""
    return [name + str(number + 1) * (number > 0) for number in range(count)]


def shifts(state, target):
    """What the factors, the absorbed effects and the units' mean regressors add to each row."""
    names = numbered("absorbed", len(target.effect_sd))
    total = sum(getattr(state, name)[target.effects[:, k]] for k, name in enumerate(names))
    if len(target.unit_levels):
        total = total + target.unit_levels[target.unit]
    if target.loadings_prior is None:
        factor = 0 * target.y if target.drivers is None else state.factor[target.period]
        return total + factor
    for k, name in enumerate(numbered("factor", state.loadings.shape[1])):
        own, mean = state.loadings[target.unit, k], target.loadings_prior.mean[:, k].mean()
        total += own * getattr(state, name)[target.period]
        total -= (own - mean) * (target.x[:, target.varying] @ state.loading_offsets[k])
    return total


def fitted(state, target):
    """Each row's quantiles, as (n, L)."""
    common = shifts(state, target)[:, None]
    return np.einsum("nk,nlk->nl", target.x, paths(state, target)[target.unit]) + common


def cell_scales(state, target):
    """A weight or a power on an asymmetric Laplace likelihood divides its scale."""
    rows = state.unit_scale[target.unit] / target.weights
    return np.outer(rows, state.scale / target.power)


def _layout(target):
    """The position in ``Working.precisions`` of each row and level."""
    levels = len(target.levels)
    where, chunk = np.empty((len(target.y), levels), int), latent._chunk_rows(levels)
    for first, last in itertools.pairwise(target.offsets):
        for start in range(first, last, chunk):
            stop = min(start + chunk, last)
            where[start:stop] = np.arange(start * levels, stop * levels).reshape(levels, -1).T
    return where


def omegas(working, target):
    """The paper's latent scales, from the precisions 1 / (phi omega) that the pass drew."""
    phi = 2 / (target.levels * (1 - target.levels))
    return 1 / (phi * working.precisions[_layout(target)])


def mixture(state, target, omega):
    """The paper's working precision W, and the working response before the factor is taken off."""
    tau, sigma = target.levels, cell_scales(state, target)
    kappa, phi = (1 - 2 * tau) / (tau * (1 - tau)), 2 / (tau * (1 - tau))
    return 1 / (sigma**2 * phi * omega), target.y[:, None] - kappa * sigma * omega


def working(state, target, omega):
    """What the pass over the rows should return, given these latent scales."""
    precision, response = mixture(state, target, omega)
    pulls = precision * (response - fitted(state, target))
    x, starts = target.x * target.spread[target.unit, None], target.offsets[:-1]
    k, j = np.tril_indices(x.shape[1])
    gram = np.zeros((len(k), *state.deviations.shape[1:]))
    gradient = np.zeros_like(state.deviations)
    products = precision[:, :, None] * (x[:, k] * x[:, j])[:, None]
    gram[:, :, : len(starts)] = np.add.reduceat(products, starts).T
    gradient[:, :, : len(starts)] = np.add.reduceat(pulls[:, :, None] * x[:, None], starts).T
    drawn = np.empty(omega.size, target.dtype)
    drawn[_layout(target)] = precision * cell_scales(state, target) ** 2
    rates = target.power / np.outer(state.unit_scale, state.scale)
    return latent.Working(gram, gradient, precision.sum(axis=1), pulls.sum(axis=1), drawn, rates)


def path_covariance(state, target, kernel):
    """The covariance of one unit's deviation, term by term: Sigma (x) K if they share a K."""
    kernels = [kernel(each) for each in target.process.length_scales[state.length_index]]
    if target.diagonal:
        return linalg.block_diag(*(state.covariance.diagonal()[:, None, None] * kernels))
    return np.kron(state.covariance, kernels[0])


class Gaussian:
    """The joint law of population, deviations and factor, as one vector, given everything else."""

    def __init__(self, state, target, kernel, omega):
        self.state, self.target, self.point = state, target, self.vector(state, target)
        edges = np.cumsum([state.population.size, state.deviations[..., : target.n_units].size])
        self.population, self.deviations, self.factor = np.split(np.eye(len(self.point)), edges, 1)
        self._edges = edges
        design = self.matrix(fitted)
        weights, response = (each.ravel() for each in mixture(state, target, omega))
        paths = np.kron(
            np.linalg.inv(path_covariance(state, target, kernel)), np.eye(target.n_units)
        )
        common, pull = self._state_equation()
        self.precision = linalg.block_diag(target.prior_precision, paths, common)
        self.precision += design.T * weights @ design
        self.linear = design.T @ (weights * response) + self.factor @ pull
        self.linear += self.population @ target.prior_precision @ target.prior_mean.ravel()

    def _state_equation(self):
        state, target, size = self.state, self.target, len(self.state.factor)
        if target.drivers is None:
            return np.zeros((0, 0)), np.zeros(0)
        difference = np.eye(size) - state.dynamics[0] * np.eye(size, k=-1)
        mean = np.r_[0, target.drivers[1:] @ state.dynamics[1:]]
        variance = state.innovation_scale**2 / state.innovation_weights
        variance[0] = target.factor_prior.initial**2
        return difference.T / variance @ difference, difference.T @ (mean / variance)

    @staticmethod
    def vector(state, target):
        parts = state.population, state.deviations[..., : target.n_units], state.factor
        return np.concatenate([part.ravel() for part in parts])

    def at(self, vector):
        state, units = copy.deepcopy(self.state), self.target.n_units
        population, deviations, state.factor = np.split(vector.copy(), self._edges)
        state.population = population.reshape(state.population.shape)
        state.deviations[..., :units] = deviations.reshape(*state.deviations.shape[:2], units)
        return state

    def matrix(self, function):
        """The matrix of a linear function of the state."""
        axes = np.eye(len(self.point))
        return np.array([function(self.at(axis), self.target).ravel() for axis in axes]).T

    def along(self, directions):
        """The mean and covariance of c, where the vector is ``point + directions @ c``."""
        covariance = np.linalg.inv(directions.T @ self.precision @ directions)
        return covariance @ directions.T @ (self.linear - self.precision @ self.point), covariance


def inside(cone, coefficients):
    """Whether each of (..., p, M) coefficients is noncrossing, found by visiting every corner."""
    steps = np.einsum("...km,cm->...ck", coefficients, cone.increments)
    corners = np.array(list(set(itertools.product(*zip(cone.lower, cone.upper, strict=True)))))
    holds = (steps @ corners.T >= 0).all(axis=-1) & (steps * cone.signs >= 0).all(axis=-1)
    return holds.all(axis=-1)


def rejection(rng, cone, mean, covariance, count):
    """Exact draws of (p, M) Gaussian coefficients given that they lie in the cone."""
    root, kept = np.linalg.cholesky(covariance), []
    for _ in range(20 + count // 20):
        draws = mean + (rng.normal(size=(20_000, mean.size)) @ root.T).reshape(-1, *mean.shape)
        kept.append(draws[inside(cone, draws)])
        if sum(map(len, kept)) >= count:
            return np.concatenate(kept)[:count]
    raise AssertionError("The cone is too improbable for rejection sampling.")
