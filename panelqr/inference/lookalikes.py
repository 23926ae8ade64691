"""Terms that look like the factor: each unit's exposure times one series, as a shift-share is.

If the exposures go with the loadings, only timing tells the two apart. What the series and the
factor have in common by chance then passes into the slope, and no score shows it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from panelqr.inference.checks.stand_ins import SURE
from panelqr.inference.feedback import demean, kendall, summing
from panelqr.inference.nuisance import Loaded

ALIKE = 0.8  # From this share on, only timing tells a term from a factor.
_MOST_PERSISTENCE, _LEAST_SPARE = 0.8, 4
_SLOW = 0.9  # A series so persistent, as a law's, has too little timing to go by.
_ROUNDING = 1e-6  # Effects leave up to this share of a term that they absorb.


class Lookalike(NamedTuple):
    """The part of a term that is an exposure times a series.

    Attributes
    ----------
    term : int
        Its column.
    exposures, series : ndarray of shapes (N,) and (T,)
        Their product is the part.
    share : float
        Its share in what the loadings leave of the term.
    doubt : float
        The share of the loadings' difference from the exposures that is only their noise. It is 1
        in a projection, whose errors hold the term's next values, and so bend the loadings to it.
    chance : float
        The standard deviation of the slope that the factor has on the part by chance.
    timed : bool
        Whether it is a projection's term, and little else than this part, whose series moves often.
    """

    term: int
    exposures: np.ndarray
    series: np.ndarray
    share: float
    doubt: float
    chance: float
    timed: bool


def _persistence(series: np.ndarray) -> float:
    """The autocorrelation, with Kendall's allowance for a short series."""
    found = series[1:] @ series[:-1] / (series @ series + 1e-300)
    return min(found + kendall(found, len(series)), 1)


def lookalikes(
    columns: np.ndarray,
    echoing: np.ndarray,
    groups: Sequence[np.ndarray],
    loaded: Loaded,
    draws: Mapping[str, np.ndarray],
    weights: np.ndarray,
    horizon: int,
) -> Iterator[Lookalike]:
    """Those of the columns that surely go with a factor's loadings.

    ``groups`` has the codes of units, periods and any other effects, and units count by their
    ``weights``. An ``echoing`` column holds earlier factors, and has an instrument instead. Beyond
    horizon 1, every ``timed`` column counts.
    """
    if loaded is None or len(weights) < 3:
        return
    (unit, period), terms = groups[:2], demean(columns, groups, weights[groups[0]] + 1e-9)
    chosen = np.flatnonzero(terms.var(axis=0) > _ROUNDING * columns.var(axis=0))
    by_unit, by_period, seen = summing(unit), summing(period), np.unique(period)
    for k, (factor, loadings) in enumerate(zip(loaded[0].T, loaded[1].T, strict=True)):
        factor = factor[seen] - factor[seen].mean()
        loadings = loadings - np.average(loadings, weights=weights)
        rows = (weights * loadings)[unit]
        for term, x in zip(chosen.tolist(), terms.T[chosen], strict=True):
            series = by_period @ (rows * x) / (by_period @ (rows * loadings[unit]) + 1e-300)
            squares = by_unit @ series[period] ** 2 + 1e-300
            exposures, mass = by_unit @ (series[period] * x) / squares, weights * squares
            along, size = mass @ (exposures * loadings), mass @ exposures**2 + 1e-300
            explained = along**2 / (mass @ loadings**2 + 1e-300)
            rest = max(weights[unit] @ x**2 - explained, 1e-300)
            share, slow = (size - explained) / rest, _persistence(series[seen])
            timed = horizon > 1 and share > ALIKE and slow < _SLOW
            sure = explained * (len(weights) - 2) > SURE**2 * rest and not echoing[term]
            if not (sure or timed):
                continue
            noise = np.average(draws["loadings"][..., k].var(axis=(0, 1)), weights=weights)
            noisy = noise / (noise + np.average(loadings**2, weights=weights) + 1e-300)
            rho = np.clip(_persistence(factor) * slow, 0, _MOST_PERSISTENCE)
            variance = factor.var() / (series @ series) * (1 + rho) / (1 - rho)
            yield Lookalike(
                term,
                exposures,
                series,
                share,
                1.0 if horizon > 1 else noisy / max(1 - explained / size, noisy, 1e-300),
                along / size * np.sqrt(variance),
                timed,
            )


def felt_alike(
    found: Lookalike,
    errors: np.ndarray,
    groups: Sequence[np.ndarray],
    weights: np.ndarray,
    horizon: int,
) -> bool:
    """Whether exposed units may feel a shock more that is not the series' own values nearby.

    The ``errors`` hold the factors' part, by row. The rest is as for :func:`lookalikes`.
    """
    (unit, period), series = groups[:2], np.pad(found.series, horizon)
    seen = np.unique(period[period <= period.max() - horizon])
    nearby = np.c_[np.ones(len(seen)), series[seen[:, None] + np.arange(2 * horizon + 1)]]
    if len(seen) < nearby.shape[1] + _LEAST_SPARE:
        return True
    # The fitted factor would hold the noise of the very comparison that is tested.
    total, shock = summing(period, weights[unit])[seen], np.zeros(len(found.series))
    means = total @ errors / total.sum(axis=1)
    shock[seen] = means - nearby @ np.linalg.lstsq(nearby, means)[0]
    errors, by_unit = demean(errors[:, None], groups, weights[unit] + 1e-9)[:, 0], summing(unit)
    squares = by_unit @ shock[period] ** 2 + 1e-300
    pair = np.c_[by_unit @ (shock[period] * errors) / squares, found.exposures]
    (own, both), (_, other) = np.cov(pair.T, aweights=weights * squares)
    return bool(both**2 * (len(weights) - 2) > SURE**2 * (own * other - both**2))
