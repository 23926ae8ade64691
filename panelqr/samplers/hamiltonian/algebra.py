"""One unit's algebra, on arrays of terms by nodes or by modes, eight columns at a time.

Near its mode, a unit's log likelihood has about the curvature ``gram`` times ``Modes.curvature``.
The modes then have independent q x q precisions, which whiten every move of this sampler.
"""

import numpy as np

from panelqr.numerics.compiled import inner
from panelqr.numerics.simd import LANES, fill, load, root, splat, store, total


@inner
def combine(a: float, left: np.ndarray, b: float, right: np.ndarray, out: np.ndarray) -> None:
    """``out = a left + b right``."""
    for k in range(out.shape[0]):
        for v in range(0, out.shape[1], LANES):
            store(out, (k, v), load(left, (k, v)) * a + load(right, (k, v)) * b)


@inner
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """``out = source``, as far as ``out`` reaches."""
    for k in range(out.shape[0]):
        for v in range(0, out.shape[1], LANES):
            store(out, (k, v), load(source, (k, v)))


@inner
def times(factors: np.ndarray, out: np.ndarray) -> None:
    """``out *= factors``, entry by entry."""
    for k in range(out.shape[0]):
        for v in range(0, out.shape[1], LANES):
            store(out, (k, v), load(out, (k, v)) * load(factors, (k, v)))


@inner
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The sum of all products."""
    value = splat(0.0)
    for k in range(left.shape[0]):
        for v in range(0, left.shape[1], LANES):
            value += load(left, (k, v)) * load(right, (k, v))
    return total(value)


@inner
def mix(scale: float, matrix: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    """``out = scale matrix @ source``."""
    for k in range(out.shape[0]):
        for v in range(0, out.shape[1], LANES):
            value = splat(0.0)
            for j in range(len(source)):
                value += fill(matrix, (k, j)) * load(source, (j, v))
            store(out, (k, v), value * scale)


@inner
def transform(
    scale: float, source: np.ndarray, tables: np.ndarray, index: np.ndarray, out: np.ndarray
) -> None:
    """Multiply each term's row by the table at that term's length scale, as far as both reach."""
    count = min(source.shape[1], tables.shape[1])
    for k in range(len(index)):
        j = index[k]
        for v in range(0, out.shape[1], LANES):
            even = odd = splat(0.0)
            for a in range(1, count, 2):
                even += fill(source, (k, a - 1)) * load(tables, (j, a - 1, v))
                odd += fill(source, (k, a)) * load(tables, (j, a, v))
            if count % 2:
                even += fill(source, (k, count - 1)) * load(tables, (j, count - 1, v))
            store(out, (k, v), (even + odd) * scale)


@inner
def factorise(
    precision: np.ndarray, weight: float, gram: np.ndarray, sizes: np.ndarray, roots: np.ndarray
) -> None:
    """Each mode's Cholesky factor, of ``precision + weight sizes gram sizes``.

    The factors' diagonal keeps its reciprocals.
    """
    for k in range(len(gram)):
        for j in range(k + 1):
            for v in range(0, sizes.shape[1], LANES):
                value = load(sizes, (k, v)) * load(sizes, (j, v)) * (fill(gram, (k, j)) * weight)
                value += fill(precision, (k, j))
                for m in range(j):
                    value -= load(roots, (k, m, v)) * load(roots, (j, m, v))
                value = 1.0 / root(value) if j == k else value * load(roots, (j, j, v))
                store(roots, (k, j, v), value)


@inner
def share(population: np.ndarray, order: np.ndarray, scale: float, out: np.ndarray) -> None:
    """A unit's share of flat population coefficients: the level, and the shapes times its scale."""
    for k in range(out.shape[0]):
        for m in range(out.shape[1]):
            out[k, m] = population[order[k] * out.shape[1] + m] * (scale if m else 1.0)


@inner
def forward(roots: np.ndarray, side: np.ndarray) -> None:
    """Solve in place with each mode's factor."""
    for k in range(side.shape[0]):
        for v in range(0, side.shape[1], LANES):
            value = load(side, (k, v))
            for m in range(k):
                value -= load(roots, (k, m, v)) * load(side, (m, v))
            store(side, (k, v), value * load(roots, (k, k, v)))


@inner
def backward(roots: np.ndarray, side: np.ndarray) -> None:
    """Solve in place with its transpose."""
    for k in range(side.shape[0] - 1, -1, -1):
        for v in range(0, side.shape[1], LANES):
            value = load(side, (k, v))
            for m in range(k + 1, side.shape[0]):
                value -= load(roots, (m, k, v)) * load(side, (m, v))
            store(side, (k, v), value * load(roots, (k, k, v)))
