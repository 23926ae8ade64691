"""Products of each unit's rows, and tridiagonal solves."""

from collections.abc import Iterator

import numpy as np

from panelqr.numerics.compiled import compiled, in_place
from panelqr.numerics.simd import widest_vectors


def rows_by_length(offsets: np.ndarray) -> Iterator[np.ndarray]:
    """For each length that units have, their rows as a table of units by that length."""
    lengths = np.diff(offsets)
    for length in np.unique(lengths):
        yield offsets[:-1][lengths == length, None] + np.arange(length)


@in_place
def _add_products(
    x: np.ndarray, z: np.ndarray, weights: np.ndarray, offsets: np.ndarray, products: np.ndarray
) -> None:
    widest_vectors()
    for i in range(len(products)):
        for row in range(offsets[i], offsets[i + 1]):
            for k in range(x.shape[1]):
                for j in range(z.shape[1]):
                    products[i, k, j] += weights[row] * x[row, k] * z[row, j]


def unit_products(
    x: np.ndarray, z: np.ndarray, weights: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Each unit's ``x' diag(weights) z``."""
    products = np.zeros((len(offsets) - 1, x.shape[1], z.shape[1]))
    _add_products(x, z, weights, offsets, products)
    return products


def unit_grams(x: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each unit's ``x' diag(weights) x``."""
    return unit_products(x, x, weights, offsets)


def unit_regressions(
    x: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    inverse: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's regression of the columns z on x, and what it leaves of them.

    ``inverse`` is that of each unit's Gram matrix, with any ridge. By default it has none.
    """
    if not z.shape[1]:
        return np.zeros((len(offsets) - 1, x.shape[1], 0)), z
    if inverse is None:
        inverse = np.linalg.pinv(unit_grams(x, weights, offsets), 1e-10, hermitian=True)
    slopes, left = inverse @ unit_products(x, z, weights, offsets), z.copy()
    for k, column in enumerate(x.T):
        left -= column[:, None] * slopes[:, k].repeat(np.diff(offsets), axis=0)
    return slopes, left


@in_place
def _add_forms(x: np.ndarray, matrices: np.ndarray, unit: np.ndarray, forms: np.ndarray) -> None:
    for row in range(len(x)):
        matrix, form = matrices[unit[row]], 0.0
        for k in range(x.shape[1]):
            for j in range(x.shape[1]):
                form += x[row, k] * matrix[k, j] * x[row, j]
        forms[row] += form


def row_forms(x: np.ndarray, matrices: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Each row's ``x' A x``, with its own unit's matrix A."""
    _add_forms(x, matrices, unit, forms := np.zeros(len(x)))
    return forms


@compiled
def banded_forward(on: np.ndarray, below: np.ndarray, sides: np.ndarray) -> None:
    """Overwrite a tridiagonal matrix with its Cholesky factor, and solve for each side."""
    for t in range(len(on)):
        if t:
            below[t - 1] /= on[t - 1]
            on[t] -= below[t - 1] ** 2
        on[t] = np.sqrt(on[t])
        for k in range(sides.shape[1]):
            sides[t, k] = (sides[t, k] - (below[t - 1] * sides[t - 1, k] if t else 0.0)) / on[t]


@compiled
def banded_backward(on: np.ndarray, below: np.ndarray, side: np.ndarray) -> None:
    """Solve in place with the transpose of that factor."""
    for t in range(len(on) - 1, -1, -1):
        side[t] = (side[t] - (below[t] * side[t + 1] if t < len(below) else 0.0)) / on[t]
