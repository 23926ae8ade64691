"""Separate quantile regressions for every unit and level, with textbook standard errors.

The coverage study needs a million of them, so one interior-point iteration serves a whole panel.
"""

import numpy as np
from scipy import stats


def _step(values: tuple[np.ndarray, ...], moves: tuple[np.ndarray, ...]) -> np.ndarray:
    """The longest step, up to 1, that keeps every value positive."""
    steepest = np.maximum(
        *((-move / value).max(axis=-1) for value, move in zip(values, moves, strict=True))
    )
    return (0.9995 / np.maximum(steepest, 0.9995))[..., None]


def coefficients(x: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Solve the linear programmes of x (N, T, p) and y (N, T). The result is (N, L, p)."""
    units, periods, terms = x.shape
    products = (x[..., None] * x[..., None, :]).reshape(units, periods, -1)
    dual = np.ones((units, len(levels), periods)) * (1 - levels)[:, None]
    beta = np.linalg.solve(x.mT @ x, x.mT @ y[..., None]).mT.repeat(len(levels), axis=1)
    residual = y[:, None] - beta @ x.mT
    above, below = np.maximum(residual, 0) + 0.1, np.maximum(-residual, 0) + 0.1
    for _ in range(60):
        gap = (dual * below + (1 - dual) * above).mean(axis=-1, keepdims=True) / 2
        if gap.max() < 1e-7:
            break
        barrier = np.maximum(0.15 * gap, 1e-8)
        weight = 1 / (below / dual + above / (1 - dual))
        pull = above - below + barrier * (1 / dual - 1 / (1 - dual))
        grams = (weight @ products).reshape(units, -1, terms, terms)
        d_beta = np.linalg.solve(grams, ((weight * pull) @ x)[..., None])[..., 0]
        d_dual = weight * (pull - d_beta @ x.mT)
        d_below = (barrier - below * d_dual) / dual - below
        d_above = (barrier + above * d_dual) / (1 - dual) - above
        dual = dual + _step((dual, 1 - dual), (d_dual, -d_dual)) * d_dual
        size = _step((below, above), (d_below, d_above))
        beta, below, above = beta + size * d_beta, below + size * d_below, above + size * d_above
    return beta


def standard_errors(
    x: np.ndarray, y: np.ndarray, levels: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """The kernel sandwich for independent rows, with Hall and Sheather's bandwidth."""
    units, periods, terms = x.shape
    residual, z = y[:, None] - beta @ x.mT, stats.norm.ppf(levels)
    width = (1.96**2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / periods) ** (1 / 3)
    width = np.minimum(width, 0.9 * np.minimum(levels, 1 - levels))
    width = stats.norm.ppf(levels + width) - stats.norm.ppf(levels - width)
    spread = np.minimum(residual.std(axis=-1), stats.iqr(residual, axis=-1) / 1.34)
    width = (width * np.maximum(spread, 1e-6))[..., None]
    products = (x[..., None] * x[..., None, :]).reshape(units, periods, -1)
    density = np.exp(-((residual / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    bread = np.linalg.inv((density @ products).reshape(units, -1, terms, terms))
    variance = np.diagonal(bread @ (x.mT @ x)[:, None] @ bread, axis1=-2, axis2=-1)
    return np.sqrt(variance * (levels * (1 - levels))[:, None])
