"""Least squares on thousands of sparse columns, with other regressors partialled out."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg


class Partialled:
    """The equations ``(D' W rest(D) + ridge) v = side``, solved by conjugate gradients.

    ``rest`` takes values by row to what the other regressors leave of them.
    """

    def __init__(
        self,
        design: sparse.csr_array,
        weights: np.ndarray,
        ridge: np.ndarray,
        rest: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._design, self._across, self._weights = design, design.T, weights
        self._ridge, self._rest = ridge, rest
        self.mass = design.power(2).T @ weights

    def totals(self, rows: np.ndarray) -> np.ndarray:
        """``D' W rows``."""
        return self._across @ (self._weights * rows)

    def solve(self, side: np.ndarray, tolerance: float, most: int) -> np.ndarray:
        """v, after at most so many iterations."""
        scale = (self.mass + self._ridge + 1e-300) ** -0.5

        def product(scaled: np.ndarray) -> np.ndarray:
            values = scale * scaled
            return scale * (self.totals(self._rest(self._design @ values)) + self._ridge * values)

        system = LinearOperator((len(side),) * 2, product, dtype=float)
        return scale * cg(system, scale * side, rtol=tolerance, maxiter=most)[0]
