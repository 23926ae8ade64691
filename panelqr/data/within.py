"""What is left of some columns after fixed effects, found without a dummy for each level."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

_MOST_STEPS = 10_000


def _indicators(codes: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """The weighted indicators of one grouping's levels, each of length 1."""
    entries = np.sqrt(weights / np.bincount(codes, weights)[codes])
    return sparse.csr_array((entries, codes, np.arange(len(codes) + 1)))


def within(
    x: np.ndarray, groupings: Sequence[np.ndarray], weights: np.ndarray | None = None
) -> np.ndarray:
    """The least-squares residuals of each column on all groupings, times the weights' roots."""
    weights = np.ones(len(x)) if weights is None else weights
    ordered = sorted(groupings, key=np.max, reverse=True)
    largest, *others = (_indicators(codes, weights) for codes in ordered)

    def demeaned(values: np.ndarray) -> np.ndarray:
        return values - largest @ (largest.T @ values)

    left = demeaned(x * np.sqrt(weights)[:, None])
    if others:
        rest = sparse.hstack(others, format="csr")
        effects = LinearOperator(
            rest.shape, lambda v: demeaned(rest @ v), lambda r: rest.T @ demeaned(r), dtype=float
        )
        for column in left.T:
            column -= effects @ lsmr(effects, column, 0, 1e-11, 1e-11, 0, _MOST_STEPS)[0]
    return left
