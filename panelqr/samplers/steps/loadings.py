"""A Gaussian that stands for each unit's loadings, given the factors."""

from typing import NamedTuple

import numpy as np

from panelqr.equations.loadings import felt, prior_of
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import unit_grams, unit_products
from panelqr.samplers.passes.mixture import normals


class Conditional(NamedTuple):
    """For each unit, K loadings, which q coefficients may follow.

    Attributes
    ----------
    design : ndarray of shape (n, K)
        What a change of the loadings does to a row, once the coefficients have followed.
    follow : ndarray of shape (N, q, K)
        How they follow.
    root : ndarray of shape (N, K, K)
        The inverse of the Cholesky factor of the loadings' precision.
    """

    design: np.ndarray
    follow: np.ndarray
    root: np.ndarray

    def gradient(self, state: State, target: Target, scores: np.ndarray) -> np.ndarray:
        """That of the likelihood, from the rows' scores, and of the loadings' own prior."""
        mean, sd, _ = prior_of(target)
        pulls = np.add.reduceat(self.design * scores[:, None], target.offsets[:-1])
        return pulls + (mean - state.loadings) / sd**2

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in standard coordinates."""
        return np.einsum("ikj,ij->ik", self.root, gradient)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """A step in standard coordinates, as one of the loadings."""
        return np.einsum("ijk,ij->ik", self.root, white)

    def mean(self, state: State, target: Target, scores: np.ndarray) -> np.ndarray:
        """Newton's step."""
        return self.colour(self.whiten(self.gradient(state, target, scores)))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """A draw about the mean."""
        return self.colour(normals(rng, self.root.shape[:2]))

    def rows(self, target: Target, step: np.ndarray) -> np.ndarray:
        """What a step adds to each row."""
        return np.einsum("nk,nk->n", self.design, step[target.unit])


def conditional(
    state: State, target: Target, curvature: np.ndarray, precision: np.ndarray | None = None
) -> Conditional:
    """From each row's curvature for a shift.

    Given the posterior ``precision`` of the levels of each unit's own coefficients, those
    follow. That crosses the ridge between a loading and a regressor that goes with the factor.
    """
    design = felt(state, target)
    own, count = unit_grams(design, curvature, target.offsets), design.shape[1]
    own += prior_of(target).sd[:, None] ** -2 * np.eye(count)
    follow = np.zeros((len(own), 0, count))
    if precision is not None:
        x = target.own_x
        cross = unit_products(x, design, curvature, target.offsets)
        follow = -np.linalg.solve(precision, cross)
        own += cross.swapaxes(1, 2) @ follow
        design += np.einsum("nj,njk->nk", x, follow[target.unit])
    root = own**-0.5 if count == 1 else np.linalg.inv(np.linalg.cholesky(own))
    return Conditional(design, follow, root)
