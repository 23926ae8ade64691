"""Solving a few smooth equations whose every evaluation is dear."""

from collections.abc import Callable

import numpy as np

_MOST_TRIES, _MEMORY = 25, 5
# Earlier tries that are more nearly parallel than this count as one.
_PARALLEL = 0.05


def find_root(
    function: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    value: np.ndarray,
    inverse: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, bool]:
    """Anderson's method, from the best point so far. A try that does worse shortens the next.

    ``value`` is the function's at ``point``, and ``value @ inverse`` a guess at Newton's step. Once
    every value is within ``tolerance``, one more step is taken on trust. It returns the point,
    and whether that happened.
    """
    tried, rate = [(point, value)], 1.0
    for _ in range(_MOST_TRIES):
        moves, changes = (np.array(tried[-_MEMORY:]) - [point, value]).swapaxes(0, 1)
        sizes = np.linalg.norm(changes, axis=1) + 1e-12
        mix = np.linalg.lstsq(changes.T / sizes, -value, rcond=_PARALLEL)[0] / sizes
        trial = point + mix @ moves + rate * (value + mix @ changes) @ inverse
        if np.abs(value).max() < tolerance:
            return trial, True
        tried.append((trial, found := function(trial)))
        if found @ found < value @ value:
            point, value = trial, found
        else:
            rate /= 2
    return point, False
