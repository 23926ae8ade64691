"""The variance of a sum of scores that depend on each other over time.

Scores are projected on the slowest cosines of time (Mueller, 2007). Each projection is nearly an
independent copy of the sum, so their squares estimate its variance with known degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np

from panelqr.inference.feedback import typical_length
from panelqr.numerics.algebra import rows_by_length
from panelqr.samplers import Target

_MOST_COSINES, _LEAST_MEMORY = 24, 6
_POOLED_UNITS = 10  # The pooled variance counts for so many units' own sums.


def cosine_count(length: int, horizon: int) -> int:
    """How many cosines turn slowly enough that dependence over ``horizon`` periods is not seen."""
    return min(
        int(np.clip(length // (2 * max(horizon, _LEAST_MEMORY)), 2, _MOST_COSINES)), length - 1
    )


def slow_cosines(length: int, count: int) -> np.ndarray:
    """Rows scaled so that the squares of their projections add up to the estimate."""
    if not count:
        return np.ones((1, 1))
    angles = np.outer(np.arange(1, count + 1), np.arange(length) + 0.5) * np.pi / length
    return np.cos(angles) * np.sqrt(2 / count)


def within_units(target: Target, scores: np.ndarray, horizon: int) -> np.ndarray:
    """Each unit's projections, stacked: ``P' P`` is the variance if units are unrelated."""
    parts = []
    for rows in rows_by_length(target.offsets):
        cosines = slow_cosines(rows.shape[1], cosine_count(rows.shape[1], horizon))
        parts.append((cosines @ scores[rows]).reshape(-1, scores.shape[1]))
    return np.concatenate(parts)


def persistence_factor(target: Target, scores: np.ndarray, horizon: int) -> np.ndarray:
    """By how much the cosines understate each column's variance.

    The autocorrelations are measured up to the horizon, and taken to decay geometrically after it.
    """
    lengths = np.diff(target.offsets)
    length = int(typical_length(target.unit))
    if length < 4:
        return np.ones(scores.shape[1])
    centred = (
        scores - (np.add.reduceat(scores, target.offsets[:-1]) / lengths[:, None])[target.unit]
    )
    measured = int(np.clip(horizon, 1, length // 4))
    observed = np.empty((scores.shape[1], measured + 1))
    for lag in range(measured + 1):
        later, earlier = slice(lag, None), slice(len(centred) - lag)
        same = (target.unit[later] == target.unit[earlier]).astype(float)
        observed[:, lag] = same @ (centred[later] * centred[earlier]) / (length - lag)
    observed /= np.maximum(observed[:, :1], 1e-300)
    observed[:, 0] = 1  # For a column that never varies too.
    # Taking out each unit's mean lowers them all, by the long-run variance over the length.
    last = np.clip(observed[:, -1:], 0, 0.9)
    total = (
        2 * np.maximum(observed[:, :-1], 0).sum(axis=1, keepdims=True) - 1 + 2 * last / (1 - last)
    )
    rho = np.clip(observed + (1 - observed) * np.minimum(total / length, 0.5), 0, 1)
    ratio = np.minimum(rho[:, -1:] / np.maximum(rho[:, -2:-1], 1e-9), np.minimum(rho[:, 1:2], 0.9))
    lags = np.arange(length)
    decay = np.hstack([rho[:, :-1], rho[:, -1:] * ratio ** lags[: length - measured]])
    decay *= np.where(lags, 2, 1)
    cosines = slow_cosines(length, cosine_count(length, horizon))
    spectrum = (np.abs(np.fft.rfft(cosines, 2 * length)) ** 2).sum(axis=0)
    return np.maximum(decay @ (length - lags) / (decay @ np.fft.irfft(spectrum)[:length]), 1)


def long_run_variance(target: Target, scores: np.ndarray, horizon: int) -> np.ndarray:
    """The variance of each column's sum, were the units unrelated."""
    squares = (within_units(target, scores, horizon) ** 2).sum(axis=0)
    return squares * persistence_factor(target, scores, horizon)


def pooled_variance(target: Target, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of ``scores' weights``, were all units' scores to depend on their past alike.

    It is found from the mean squared change of the scores at each lag, which no unit's level
    biases. So it holds for slow weights on very persistent scores, which the cosines miss. A unit
    counts as its weights do, since the few that decide an average may be the most persistent.
    """
    lengths = np.diff(target.offsets)
    changes, products = (np.zeros((lengths.max(), each.shape[1])) for each in (scores, weights))
    pairs, mass = np.zeros((lengths.max(), 1)), np.add.reduceat(weights**2, target.offsets[:-1])
    mass = (mass / (mass.sum(axis=0) + 1e-300)).mean(axis=1)
    # But where a handful carry the weight, the others must speak for them.
    mass = (mass + _POOLED_UNITS * (mass @ mass + 1e-12) / len(mass)) / lengths

    def lagged(values: np.ndarray) -> np.ndarray:
        size = values.shape[1]
        power = (np.abs(np.fft.rfft(values, 2 * size, axis=1)) ** 2).sum(axis=0)
        return np.fft.irfft(power, axis=0)[:size]

    for rows in rows_by_length(target.offsets):
        length, counts = rows.shape[1], mass[np.searchsorted(target.offsets, rows[:, 0])]
        own = scores[rows] * np.sqrt(counts)[:, None, None]
        squares = (own**2).sum(axis=0)
        if length > 2:
            # Long lags pair the sample's ends alone, so a wild middle would pass for reversion.
            steps = np.pad((np.diff(own, axis=1) ** 2).sum(axis=0), ((1, 1), (0, 0)), "edge")
            noise = (steps[1:] + steps[:-1]) / 4
            squares -= noise - noise.mean(axis=0)
        changes[:length] += (squares + squares[::-1]).cumsum(axis=0)[::-1] - 2 * lagged(own)
        pairs[:length, 0] += counts.sum() * np.arange(length, 0, -1)
        products[:length] += lagged(weights[rows] - weights[rows].mean(axis=1, keepdims=True))
    return -(changes / pairs).T @ products


def _moderated(
    target: Target, pooled: np.ndarray, influence: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The pooled variance, lowered towards that of the units' sums as far as many units count.

    It overshoots for laws and for lagged outcomes. But the sums of a few units say next to nothing.
    """
    sums, mass = (np.add.reduceat(each, target.offsets[:-1]) for each in (influence, weights**2))
    count = np.maximum(mass.sum(axis=0) ** 2 / ((mass**2).sum(axis=0) + 1e-300), 1)
    squares = count * len(sums) * sums.var(axis=0)
    return np.minimum((squares + _POOLED_UNITS * pooled) / (count - 1 + _POOLED_UNITS), pooled)


@dataclass(frozen=True)
class Noise:
    """A Student-t vector: standard normals times ``root``, over a chi of ``df`` degrees."""

    root: np.ndarray
    df: float

    def times(self, matrix: np.ndarray) -> "Noise":
        """The law of this vector times a matrix."""
        return Noise(self.root @ matrix, self.df)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws whose mean is exactly zero, so that they move no estimate.

        The normals' covariance is exact too. Under a sampler that has no seed, its Monte Carlo
        error would widen or narrow the same intervals in every fit.
        """
        normals = rng.standard_normal((count, len(self.root)))
        if count > 2 * len(self.root):
            left, _, right = np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)
            normals = left @ right * np.sqrt(count)
        draws = normals @ self.root * np.sqrt(self.df / rng.chisquare(self.df, (count, 1)))
        return draws - draws.mean(axis=0)


def own_noise(
    target: Target, scores: np.ndarray, weights: np.ndarray, used: np.ndarray, horizon: int
) -> Noise:
    """The error of ``(scores' weights)[used]``, were the units unrelated."""
    left, right = np.nonzero(used)
    influence = scores[:, left] * weights[:, right]
    inflation = persistence_factor(target, influence, horizon)
    own = within_units(target, influence, horizon) * np.sqrt(inflation)
    variance = np.maximum((own**2).sum(axis=0), 1e-300)
    pooled = pooled_variance(target, scores, weights)[left, right]
    pooled = _moderated(target, pooled, influence, weights[:, right])
    own *= np.sqrt(np.maximum(pooled / variance, 1))
    variance = np.maximum((own**2).sum(axis=0), 1e-300)
    # Satterthwaite's degrees of freedom: few when a few units carry the variance.
    df = np.median(3 / np.maximum(((own**2 / variance) ** 2).sum(axis=0), 3 / len(own)))
    values, vectors = np.linalg.eigh(own.T @ own / np.sqrt(np.outer(variance, variance)))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * np.sqrt(variance)
    return Noise(root, max(float(df), 4.0))
