"""Sigma and the length scales under the Gaussian approximation, with the units integrated out."""

from typing import NamedTuple

import numpy as np

from panelqr.equations.state import State, Target
from panelqr.numerics.compiled import compiled
from panelqr.numerics.shrinkage import normalised, own_evidence
from panelqr.samplers.variational.gaussian import Modes

_LENGTHS, _UNITS_AT_ONCE = 24, 8
_VARIANCES = np.geomspace(1e-6, 30, 64)  # In units of ``Target.reference``.
_NODES = np.geomspace(1e-4, 1e6, 48)  # A mode's variance times its precision in the likelihood.


class Variances(NamedTuple):
    """What is known of Sigma and the length scales.

    Attributes
    ----------
    prior : ndarray of shape (K, p, p)
        The expected covariance of a deviation's coefficients on each mode.
    covariances, indices : ndarray of shapes (D, p, p) and (D, p)
        Draws of Sigma and of the length scales' places.
    """

    prior: np.ndarray
    covariances: np.ndarray
    indices: np.ndarray


@compiled
def _log_evidence(precision: np.ndarray, linear: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """:func:`log_evidence` by mode, term and variance, with one logarithm for several units."""
    table, product = np.zeros(variances.shape), np.empty(variances.shape[2])
    for start in range(0, len(precision), _UNITS_AT_ONCE):
        for m, k in np.ndindex(*table.shape[:2]):
            product[:], sums, variance = 1.0, table[m, k], variances[m, k]
            for i in range(start, min(start + _UNITS_AT_ONCE, len(precision))):
                known, square = precision[i, m, k], linear[i, m, k] ** 2
                for v in range(len(product)):
                    widening = 1 + known * variance[v]
                    sums[v] += square * variance[v] / widening
                    product[v] *= widening
            for v in range(len(product)):
                sums[v] -= np.log(product[v])
    return table / 2


class Hierarchy:
    """The variance that the kernel gives each mode, on a coarse lattice of length scales."""

    def __init__(self, target: Target, modes: Modes) -> None:
        process, self._target = target.process, target
        last = len(process.length_scales) - 1
        self._indices = np.unique(np.linspace(0, last, _LENGTHS).round().astype(int))
        roots = [modes.projector @ process.factor(index) for index in self._indices]
        self._shares = (np.array(roots) ** 2).sum(axis=2)
        self._log_prior = process.log_prior[self._indices]

    def at(self, state: State) -> np.ndarray:
        """The covariance of each mode at a state's own Sigma and length scales."""
        nearest = np.abs(state.length_index[:, None] - self._indices).argmin(axis=1)
        sd = np.sqrt(self._shares[nearest].T)
        return sd[:, :, None] * state.covariance * sd[:, None]

    def update(
        self,
        rng: np.random.Generator,
        mean: np.ndarray,
        covariance: np.ndarray,
        old: Variances,
        count: int,
    ) -> Variances:
        """Learn from the departures' moments, of shapes (N, K, p) and (N, K, p, p)."""
        spread = self._target.spread[:, None, None]
        learn = self._diagonal if self._target.diagonal else self._full
        return learn(rng, mean / spread, covariance / spread[..., None] ** 2, old, count)

    def _diagonal(
        self,
        rng: np.random.Generator,
        mean: np.ndarray,
        covariance: np.ndarray,
        old: Variances,
        count: int,
    ) -> Variances:
        """Each term's posterior on a grid, from its marginal likelihood in every mode."""
        target, (_, size, terms) = self._target, mean.shape
        precision, linear = own_evidence(mean, covariance, np.diagonal(old.prior, axis1=1, axis2=2))
        nodes = _NODES / (precision.mean(axis=0)[..., None] + 1e-6)
        table = _log_evidence(*map(np.ascontiguousarray, (precision, linear, nodes)))
        belief = target.covariance_prior.log_density(_VARIANCES) + np.log(_VARIANCES)
        prior, covariances = np.zeros((size, terms, terms)), np.zeros((count, terms, terms))
        indices = np.empty((count, terms), int)
        for k in range(terms):
            variances = _VARIANCES * target.reference[k] ** 2
            implied = self._shares.T[:, :, None] * variances
            log_weights = self._log_prior[:, None] + belief
            for m in range(size):
                at = np.log(implied[m]), np.log(nodes[m, k])
                log_weights = log_weights + np.interp(*at, table[m, k])
            weights = normalised(log_weights.ravel())
            prior[:, k, k] = implied.reshape(size, -1) @ weights
            length, variance = np.divmod(rng.choice(len(weights), count, p=weights), len(variances))
            covariances[:, k, k], indices[:, k] = variances[variance], self._indices[length]
        return Variances(prior, covariances, indices)

    def _full(
        self,
        rng: np.random.Generator,
        mean: np.ndarray,
        covariance: np.ndarray,
        old: Variances,
        count: int,
    ) -> Variances:
        """A step of expectation-maximisation: a full Sigma has too many entries for a grid."""
        target, (units, size, terms) = self._target, mean.shape
        moments = np.einsum("imk,imj->mkj", mean, mean) + covariance.sum(axis=0)
        reference = np.outer(target.reference, target.reference)
        scatters = np.tensordot(1 / self._shares, moments, 1) / reference
        volume = size * np.linalg.slogdet(scatters)[1] + terms * np.log(self._shares).sum(axis=1)
        best = np.argmax(self._log_prior - units * volume / 2)
        draws = [old.covariances[-1] / reference]
        for _ in range(count):
            draws.append(target.covariance_prior.draw(rng, draws[-1], scatters[best], units * size))
        covariances = np.array(draws[1:]) * reference
        prior = self._shares[best, :, None, None] * covariances.mean(axis=0)
        return Variances(prior, covariances, np.full((count, terms), self._indices[best]))
