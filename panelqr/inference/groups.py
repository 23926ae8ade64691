"""Groups of units that share shocks, as regions do, found from the data.

A small group's shock is too weak to fit as a factor, which has a free loading for every unit. Who
belongs with whom is far easier to tell (Bonhomme and Manresa, 2015).
"""

import numpy as np
from scipy import special
from scipy.cluster import hierarchy

from panelqr.inference.components import Table
from panelqr.inference.feedback import summing

# The search compares all pairs of units.
_MOST_UNITS, _MOST_GROUPS, _LEAST_MEMBERS, _ROUNDS = 1000, 40, 3, 6
# Groups need so many times the evidence of factors, and so much for each unit.
_MARGIN, _LEAST_EVIDENCE = 2.0, 1 / 3
_LEAST_PERIODS = 12  # With fewer, noise has a large part in who joins which group.


def _evidence(series: np.ndarray, periods: float, codes: np.ndarray) -> float:
    """The log odds of an effect for each group and period, less the cost of naming the groups."""
    units, counts = len(series), np.bincount(codes)
    total, groups = (series**2).sum(), len(counts)
    between = ((summing(codes) @ series) ** 2).sum(axis=1) @ (1 / counts)
    squares = np.array([between, total - between, total]).clip(min=1e-12)
    df = np.array([groups - 1, units - groups, units - 1]).clip(min=1)
    fit = periods / 2 * (df * np.log(squares / df)) @ [-1, -1, 1]
    return float(fit - units * np.log(groups) + special.gammaln(groups + 1))


def _factors_evidence(series: np.ndarray, periods: float) -> float:
    """The same for the best number of factors, less the cost of their loadings."""
    units, squares = len(series), np.linalg.svd(series, compute_uv=False) ** 2 + 1e-12
    total, squares = squares.sum(), squares[: len(squares) // 2]
    df = units - 1 - np.arange(1, len(squares) + 1)
    noise = (total - squares.cumsum()) / df
    fit = (units - 1) * np.log(total / (units - 1)) - np.log(squares).cumsum() - df * np.log(noise)
    known = np.tril(np.log1p(periods / units * squares / noise[:, None]) + 1)
    return float(np.max(periods * fit - known @ df) / 2)


def _refined(series: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each unit joins the group whose other members are nearest to it."""
    for _ in range(_ROUNDS):
        counts = np.bincount(codes)
        means = summing(codes) @ series / counts[:, None]
        squares = (series**2).sum(axis=1)[:, None] - 2 * series @ means.T + (means**2).sum(axis=1)
        own = codes[:, None] == np.arange(len(counts))
        squares *= (counts / np.maximum(counts - own, 1e-9)) ** 2
        squares[own & (counts == 1)] = np.inf
        codes = np.unique(squares.argmin(axis=1), return_inverse=True)[1]
    return codes


def find_groups(table: Table, errors: np.ndarray, terms: np.ndarray) -> np.ndarray | None:
    """Each unit's group, or None, from errors and columns that have no unit or period means.

    A term that shares the shocks shows them too, so each is tried with the errors, by either sign.
    """
    units, periods = table.sides
    if not table.full or periods < _LEAST_PERIODS or not 2 * _LEAST_MEMBERS <= units <= _MOST_UNITS:
        return None
    errors, *others = (each / (each.std() + 1e-300) for each in (errors, *terms.T))
    counts = range(2, min(units // _LEAST_MEMBERS, _MOST_GROUPS) + 1)
    # The first period has no innovations. Counted as one, it would make noise pass for groups.
    most, best, periods = _LEAST_EVIDENCE * units, None, periods - 1
    for values in (errors, *(errors + sign * each for each in others for sign in (1, -1))):
        # Persistence, wild periods and wild units would each pass for evidence.
        series = table.standardised(values, table.autocorrelation(values))
        series -= series.mean(axis=0)
        tree = hierarchy.linkage(series, "ward")
        for count in counts:
            codes = hierarchy.fcluster(tree, count, "maxclust") - 1
            if (found := _evidence(series, periods, codes)) > most:
                most, best = found, (series, codes)
    if best is None:
        return None
    series, codes = best[0], _refined(*best)
    # Where loadings vary by degrees, noise would decide the groups, and bias the slope.
    needed = _MARGIN * _factors_evidence(series, periods)
    return codes if _evidence(series, periods, codes) > needed else None
