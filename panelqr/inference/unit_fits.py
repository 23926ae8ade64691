"""Linear maps of each unit's rows: its ridge regression, and products with Toeplitz matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, signal

from panelqr.numerics.algebra import rows_by_length, unit_grams, unit_regressions
from panelqr.numerics.stacks import inverses

_DENSE = 200  # Up to so many rows, a product with a matrix is faster than a Fourier transform.


@dataclass(frozen=True)
class UnitFits:
    """Each unit's weighted regression on the columns ``x``, with a ridge for each."""

    x: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    ridge: np.ndarray

    @cached_property
    def inverse(self) -> np.ndarray:
        """Of each unit's Gram matrix, with the ridge."""
        grams, identity = unit_grams(self.x, self.weights, self.offsets), np.eye(self.x.shape[1])
        ridge = self.ridge[..., None, :] * identity
        # A giant's columns can be collinear to rounding, which its ridge is too small to mend.
        return inverses(grams * (1 + 1e-12 * (ridge > 0)) + ridge)

    def rest(self, values: np.ndarray) -> np.ndarray:
        """What they leave of some columns."""
        return unit_regressions(self.x, values, self.weights, self.offsets, self.inverse)[1]


def echoed(
    response: np.ndarray, values: np.ndarray, offsets: np.ndarray, way: int = 1
) -> np.ndarray:
    """A Toeplitz matrix times each unit's columns, or its transpose if ``way`` is -1.

    It has the ``response`` at leads 0, 1, ... down each column, and any second row of that at lags
    0, 1, ... up it. A unit's rows are taken to follow each other without gaps.
    """
    result = np.empty(values.shape)
    down, up = response if response.ndim == 2 else (response, 0 * response)
    for table in rows_by_length(offsets):
        rows, length = table[:, ::way], table.shape[1]
        if length <= _DENSE:
            psi = linalg.toeplitz(down[:length], up[:length])
            result[rows] = np.tensordot(values[rows], psi, (1, 1)).swapaxes(1, 2)
        else:
            both = np.r_[up[length - 1 : 0 : -1], down[:length]]
            result[rows] = signal.fftconvolve(values[rows], both[None, :, None], "same", axes=1)
    return result


def correlated(columns: np.ndarray, correlations: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The matrix of those autocorrelations, from lag 0 on, times each unit's columns."""
    if not correlations[1:].any():
        return columns.copy()
    return echoed(np.array([correlations] * 2), columns, offsets)
