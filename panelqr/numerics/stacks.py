"""Algebra on stacks of many small matrices, for which NumPy makes a costly call each."""

import numpy as np

_SMALL = 48


def inverses(stack: np.ndarray) -> np.ndarray:
    """The inverse of each."""
    return 1 / stack if stack.shape[-1] == 1 else np.linalg.inv(stack)


def premultiplied(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """``matrix @ stack``."""
    *many, rows, columns = stack.shape
    if columns > 1 and rows * columns > _SMALL:
        return matrix @ stack
    # A Kronecker product, without np.kron's cost for each call.
    wide = matrix.T[:, None, :, None] * np.eye(columns, dtype=matrix.dtype)[:, None]
    wide = wide.reshape(rows * columns, len(matrix) * columns)
    return (stack.reshape(-1, len(wide)) @ wide).reshape(*many, len(matrix), columns)
