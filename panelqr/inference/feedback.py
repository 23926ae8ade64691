"""Which terms respond to earlier errors, as a lagged outcome does, however they were written."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

_MOST_ROUNDS, _LEADS = 50, (1, 2, 4)
# A term responds if its partial correlation with an earlier error is this large, and this sure.
_LEAST_CORRELATION, _LEAST_T = 0.3, 6.0
# A weaker response biases a slope by about 2.5 t / T standard errors, and by more if it spans a
# horizon. It counts if that matters, and if its t is this large with the rows clustered by unit, by
# period, and as the user asks.
_CLUSTERED_T, _T_PER_ROW = 3.5, 1 / 8
# Beside an outcome on the right, a projection's error holds the next values of every term that has
# an effect. So within the horizon, this share of that t is enough.
_EXPECTED = 0.5


def summing(codes: np.ndarray, weights: np.ndarray | float = 1.0) -> sparse.csc_array:
    """The matrix that adds up the rows of each code, times their weights."""
    entries = weights * np.ones(len(codes)), codes, np.arange(len(codes) + 1)
    return sparse.csc_array(entries, (codes.max() + 1, len(codes)))


def demean(values: np.ndarray, groups: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Columns less their weighted least-squares fit on an effect for each code of each group."""
    sums, values = [summing(codes, weights) for codes in groups], np.array(values, float, order="C")
    masses = [np.maximum(np.bincount(codes, weights), 1e-300) for codes in groups]
    size = np.array([np.abs(column).max() for column in values.T])
    for _ in range(_MOST_ROUNDS):
        for codes, total, mass in zip(groups, sums, masses, strict=True):
            means = total @ values / mass[:, None]
            values -= means.take(codes, axis=0)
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


def kendall(rho: Any, count: float) -> Any:
    """How far an autocorrelation falls short in a series of ``count`` values (Kendall, 1954)."""
    return (1 + 3 * rho) / count


def halves(unit: np.ndarray) -> np.ndarray:
    """Codes for the two halves of each unit's rows. An odd row goes to each side in turn."""
    count = np.bincount(unit)
    place = np.arange(len(unit)) - (np.cumsum(count) - count)[unit]
    second = (2 * place + unit % 2 >= count[unit]) & (count[unit] > 1)
    return np.unique(2 * unit + second, return_inverse=True)[1]


def apart(x: np.ndarray, errors: np.ndarray, now: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The errors at ``now`` and the terms at ``other`` rows, less their fit on the terms now."""
    both, present = np.c_[errors.take(now, axis=0), x.take(other, axis=0)], x.take(now, axis=0)
    both -= present @ np.linalg.lstsq(present.T @ present, present.T @ both, rcond=1e-12)[0]
    return both


def clustered(products: np.ndarray, ways: Sequence[np.ndarray]) -> np.ndarray:
    """The largest standard error of each column's sum, over some ways to cluster the rows."""
    products = products - products.mean(axis=0)
    return np.max([np.linalg.norm(summing(codes) @ products, axis=0) for codes in ways], axis=0)


def responding(
    x: np.ndarray,
    errors: np.ndarray,
    unit: np.ndarray,
    period: np.ndarray,
    horizon: int,
    clusters: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """For each column, whether its later values follow an error, given all the present ones.

    A lasting shock that both share ties earlier values to the error as much, so that part does not
    count. Both ``x`` and ``errors`` are free of outliers, and of the unit and period effects. With
    several columns of errors, the answer has a row for each.
    """
    kinds, sizes = errors.size // len(x), np.einsum("nk,nk->k", x, x) / len(x)
    found, likely = np.zeros((2, kinds, x.shape[1]), bool)
    horizon, late = max(horizon, 1), None
    least = max(_CLUSTERED_T, _T_PER_ROW * typical_length(unit) / horizon**0.5)
    for lead in sorted({*_LEADS, max(horizon - 1, 1), horizon}):
        now, later = neighbours(unit, period, lead)
        if (spare := len(now) - x.shape[1]) < 10:
            continue
        ahead, back = apart(x, errors, now, later), apart(x, errors, later, now)
        grams, behind = ahead.T @ ahead, back[:, :kinds].T @ back[:, kinds:]
        total, (own, squares) = grams[:kinds, kinds:], np.split(grams.diagonal(), [kinds])
        most = np.sqrt(np.outer(own, squares))
        excess = np.abs(total) - np.maximum(np.sign(total) * behind, 0)
        # A unit's mean spreads an effect that comes late over all leads, with the other sign.
        late = behind / len(now) if late is None else late
        excess *= -np.sign(total) * late < np.abs(total) / len(now)
        strong = excess > most * max(_LEAST_CORRELATION, _LEAST_T / np.sqrt(spare + _LEAST_T**2))
        ways = [codes[now] for codes in (unit, period, *clusters)]
        enough = least * most / np.sqrt(spare)
        for k in np.flatnonzero((excess > _EXPECTED * enough).any(axis=1)):
            products = ahead[:, [k]] * ahead[:, kinds:]
            enough[k] = np.maximum(enough[k], least * clustered(products, ways))
        varies = (squares > 1e-4 * len(now) * sizes) & (sizes > 1e-8)
        found |= varies & (strong | (excess > enough))
        likely |= varies & (excess > _EXPECTED * enough) & (lead < horizon)
    found |= likely & found.any(axis=1, keepdims=True)
    return found.reshape(*errors.shape[1:], x.shape[1])
