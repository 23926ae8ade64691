"""Principal components of values by row, laid out as a table of units by periods with holes."""

import numpy as np
from scipy import sparse

_POWERS = 20
# A component is the factors' if they explain this much more of both its sides than chance would.
_ALIKE = 0.15
# Components go only while they are under this share of what the factors leave of a term.
_MOST_COST = 0.5


def leading_series(table: sparse.csr_array, count: int) -> np.ndarray:
    """An orthonormal basis for the leading components, as periods by components."""
    vectors = np.random.default_rng(0).standard_normal((table.shape[1], count))
    for _ in range(_POWERS):
        vectors = np.linalg.qr(table.T @ (table @ vectors))[0]
    return vectors


def shared_part(
    values: np.ndarray,
    unit: np.ndarray,
    period: np.ndarray,
    factors: np.ndarray,
    loadings: np.ndarray,
) -> np.ndarray:
    """The sum, by row, of a term's components that the fitted factors resemble.

    Factors and loadings are both estimated with error. The product of those errors stays in the
    residuals, and in what the fit leaves of a term that shares the factors, so it biases the slope.
    The term's own components hold that product whole. ``values`` have no unit or period means.
    """
    table = sparse.csr_array((values, (unit, period)), (len(loadings), len(factors)))
    series = leading_series(table, factors.shape[1])
    by_unit, sizes, turn = np.linalg.svd(table @ series, full_matrices=False)
    sides = by_unit, series @ turn.T
    frames = [np.linalg.qr(each - each.mean(axis=0))[0] for each in (loadings, factors)]
    alike, costs = np.ones(len(sizes), bool), sizes**2
    for side, frame in zip(sides, frames, strict=True):
        left = 1 - ((frame.T @ side) ** 2).sum(axis=0)
        alike &= left < (1 - _ALIKE) * (1 - frame.shape[1] / (len(frame) - 1))
        costs = costs * left
    across, over = table.T @ frames[0], table @ frames[1]
    rest = values @ values - (across**2).sum() - (over**2).sum() + ((frames[0].T @ over) ** 2).sum()
    alike &= (costs * alike).cumsum() < _MOST_COST * rest
    return np.einsum("nk,nk->n", (sides[0] * sizes * alike)[unit], sides[1][period])
