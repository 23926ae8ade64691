"""The set of population paths whose quantiles do not cross."""

from typing import NamedTuple

import numpy as np


class Cone(NamedTuple):
    """Constraints on each increment ``e = coefficients @ increments[c]``, a vector over terms.

    The increment must be nonnegative everywhere in the covariates' box, and each term with a sign
    must move that way. The paper's componentwise prior gives every slope the sign +1.

    Attributes
    ----------
    increments : ndarray of shape (C, M)
        Contrasts of the basis coefficients. With none, there is no constraint.
    lower, upper : ndarray of shape (p,)
        The box. Both are 1 for the intercept.
    signs : ndarray of shape (p,)
        +1 for a slope that must rise with the level, -1 for one that must fall, else 0.
    """

    increments: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    signs: np.ndarray

    def contains(self, coefficients: np.ndarray) -> bool:
        """Whether coefficients of shape (p, M) meet every constraint."""
        steps = self.increments @ coefficients.T
        inside = box_margin(steps, self.lower, self.upper) >= 0
        return bool(inside.all() and (steps * self.signs >= 0).all())

    def of(self, terms: np.ndarray) -> "Cone":
        """The constraints on some of the terms, were the others zero."""
        if len(terms) == len(self.signs):
            return self
        return Cone(self.increments, self.lower[terms], self.upper[terms], self.signs[terms])

    def as_orthant(self) -> np.ndarray | None:
        """A square matrix that maps the set to levels that are free and increments that are >= 0.

        There is one only if every slope has a sign and the basis has ordered coefficients.
        """
        size = self.increments.shape[1]
        if not self.signs[1:].all() or not np.array_equal(self.increments, np.eye(size)[1:]):
            return None
        faces = np.diag(self.signs.astype(float))
        faces[0] = np.where(self.signs > 0, self.lower, self.upper)
        level = np.diag(np.eye(size)[0])
        return np.kron(np.eye(len(faces)), level) + np.kron(faces, np.eye(size) - level)


def box_margin(steps: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The least value of ``steps @ x`` over the box, without visiting its corners."""
    return np.minimum(steps * lower, steps * upper).sum(axis=-1)
