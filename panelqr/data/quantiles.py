"""The grid of quantile levels."""

from collections.abc import Iterator, Set
from typing import Any

import numpy as np

from panelqr import limits


def quantile_grid(spec: Any = None) -> np.ndarray:
    """Sorted quantile levels, rounded so that ``params[0.15]`` finds its column.

    Parameters
    ----------
    spec : float or sequence of float, optional
        Levels strictly between 0 and 1, in any order. The default is 0.01, 0.02, ..., 0.99.

    Returns
    -------
    ndarray
        The levels in increasing order.
    """
    if spec is None:
        return np.arange(1, 100) / 100
    example = "as in quantiles=[0.05, 0.5, 0.95]"
    try:
        given = np.atleast_1d(list(spec) if isinstance(spec, Set | Iterator) else spec)
        levels = given.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"quantiles must be numbers, {example}, not {spec!r}.") from None
    if levels.ndim != 1 or not levels.size or given.dtype.kind in "US":
        raise ValueError(f"quantiles must be a number or a flat list of numbers, {example}.")
    limits.check(levels.size, limits.MAX_LEVELS, "The number of quantiles", "Use a coarser grid.")
    levels = np.sort(levels.round(6 if given.dtype == np.float32 else 12))
    outside = levels[~((levels > 0) & (levels < 1))]
    if outside.size:
        hint = " Divide percentages by 100." if 1 < outside[-1] < 100 else ""
        raise ValueError(
            f"quantiles must lie strictly between 0 and 1, {example}, not {outside[0]:g}.{hint}"
        )
    repeated = levels[1:][np.diff(levels) == 0]
    if repeated.size:
        raise ValueError(f"quantiles has a repeat of {repeated[0]:g}. Give each level once.")
    return levels
