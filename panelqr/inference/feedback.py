"""Which terms respond to earlier errors, as a lagged outcome does, however they were written."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

_MOST_ROUNDS, _MOST_ROWS, _LEADS = 50, 20_000, (1, 2, 4)
# A term responds if its partial correlation with an earlier error is this large, and this sure.
_LEAST_CORRELATION, _LEAST_T = 0.3, 6.0


def summing(codes: np.ndarray) -> sparse.csr_array:
    """The matrix that adds up the rows of each code."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def demean(values: np.ndarray, groups: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Columns less their weighted least-squares fit on an effect for each code of each group."""
    sums = [summing(codes) * weights for codes in groups]
    masses, size = [np.maximum(each.sum(axis=1), 1e-300) for each in sums], np.abs(values).max(0)
    for _ in range(_MOST_ROUNDS):
        for codes, total, mass in zip(groups, sums, masses, strict=True):
            means = total @ values / mass[:, None]
            values = values - means[codes]
        if len(groups) == 1 or (np.abs(means) <= 1e-4 * size).all():
            break
    return values


def neighbours(unit: np.ndarray, period: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later of each pair of a unit's rows that lie ``lag`` periods apart."""
    keys = (unit.astype(np.int64) << 32) + period
    later = np.minimum(np.searchsorted(keys, keys + lag), len(keys) - 1)
    earlier = np.flatnonzero(keys[later] == keys + lag)
    return earlier, later[earlier]


def typical_length(unit: np.ndarray) -> float:
    """How many rows the unit of a typical row has."""
    return float(np.median(np.bincount(unit)[unit]))


def halves(unit: np.ndarray) -> np.ndarray:
    """Codes for the two halves of each unit's rows. An odd row goes to each side in turn."""
    count = np.bincount(unit)
    place = np.arange(len(unit)) - (np.cumsum(count) - count)[unit]
    second = (2 * place + unit % 2 >= count[unit]) & (count[unit] > 1)
    return np.unique(2 * unit + second, return_inverse=True)[1]


def responding(
    x: np.ndarray, errors: np.ndarray, unit: np.ndarray, period: np.ndarray, horizon: int
) -> np.ndarray:
    """For each column, whether its later values follow an error, given all the present ones.

    Both ``x`` and ``errors`` are free of outliers, and of the unit and period effects.
    """
    found, sizes = np.zeros(x.shape[1], bool), (x**2).mean(axis=0)
    for lead in {*_LEADS, max(horizon, 1)}:
        now, later = neighbours(unit, period, lead)
        now, later = (rows[:: len(rows) // _MOST_ROWS + 1] for rows in (now, later))
        spare = len(now) - x.shape[1]
        if spare < 10:
            continue
        both = np.c_[errors[now], x[later]]
        both -= x[now] @ np.linalg.lstsq(x[now], both, rcond=1e-6)[0]
        squares = (both**2).sum(axis=0)
        correlation = np.abs(both[:, 0] @ both[:, 1:]) / np.sqrt(squares[0] * squares[1:] + 1e-300)
        varies = (squares[1:] > 1e-4 * len(now) * sizes) & (sizes > 1e-8)
        found |= varies & (correlation > max(_LEAST_CORRELATION, _LEAST_T / np.sqrt(spare)))
    return found
