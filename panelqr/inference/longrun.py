"""The variance of a sum of scores that depend on each other over time and across units.

Scores are projected on the slowest cosines of time (Mueller, 2007). Each projection is nearly an
independent copy of the sum, so their squares estimate its variance with known degrees of freedom.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from panelqr.inference.feedback import summing, typical_length
from panelqr.inference.instruments import Instrument
from panelqr.numerics.algebra import rows_by_length
from panelqr.samplers import Target

_MOST_COSINES, _LEAST_MEMORY, _LEAST_SHIFTS, _SHARED_COSINES = 24, 6, 40, 8
_MEDIAN_CHI_SQUARE = 0.4549
_POOLED_UNITS = 10  # The pooled variance counts for so many units' own sums.
# Dependence counts from so many standard errors on. The periods' test is the stronger, so the
# cosines' must be surer, or chance gets two tries.
_CHANCE = np.array([[1.0], [2.0]])


def cosine_count(length: int, horizon: int) -> int:
    """How many cosines turn slowly enough that dependence over ``horizon`` periods is not seen."""
    return min(
        int(np.clip(length // (2 * max(horizon, _LEAST_MEMORY)), 2, _MOST_COSINES)), length - 1
    )


def _cosines(length: int, count: int) -> np.ndarray:
    """Rows scaled so that the squares of their projections add up to the estimate."""
    if not count:
        return np.ones((1, 1))
    angles = np.outer(np.arange(1, count + 1), np.arange(length) + 0.5) * np.pi / length
    return np.cos(angles) * np.sqrt(2 / count)


def within_units(target: Target, scores: np.ndarray, horizon: int) -> np.ndarray:
    """Each unit's projections, stacked: ``P' P`` is the variance if units are unrelated."""
    parts = []
    for rows in rows_by_length(target.offsets):
        cosines = _cosines(rows.shape[1], cosine_count(rows.shape[1], horizon))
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
    cosines = _cosines(length, cosine_count(length, horizon))
    spectrum = (np.abs(np.fft.rfft(cosines, 2 * length)) ** 2).sum(axis=0)
    return np.maximum(decay @ (length - lags) / (decay @ np.fft.irfft(spectrum)[:length]), 1)


def long_run_variance(target: Target, scores: np.ndarray, horizon: int) -> np.ndarray:
    """The variance of each column's sum, were the units unrelated."""
    squares = (within_units(target, scores, horizon) ** 2).sum(axis=0)
    return squares * persistence_factor(target, scores, horizon)


def pooled_variance(target: Target, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of ``scores' weights``, were all units' scores to depend on their past alike.

    It is found from the mean squared change of the scores at each lag, which no unit's level
    biases. So it holds for slow weights on very persistent scores, which the cosines miss.
    """
    lengths = np.diff(target.offsets)
    changes, products = (np.zeros((lengths.max(), each.shape[1])) for each in (scores, weights))
    pairs = np.zeros((lengths.max(), 1))

    def lagged(values: np.ndarray) -> np.ndarray:
        size = values.shape[1]
        power = (np.abs(np.fft.rfft(values, 2 * size, axis=1)) ** 2).sum(axis=0)
        return np.fft.irfft(power, axis=0)[:size]

    for rows in rows_by_length(target.offsets):
        length = rows.shape[1]
        own, squares = scores[rows].astype(float), (scores[rows].astype(float) ** 2).sum(axis=0)
        changes[:length] += (squares + squares[::-1]).cumsum(axis=0)[::-1] - 2 * lagged(own)
        pairs[:length, 0] += len(rows) * np.arange(length, 0, -1)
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


def shifted_variance(target: Target, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of ``scores' weights``, from its values with the weights moved back in time.

    A shift keeps all dependence within each series, over time and across units, at every lag. So
    it sees slow common swings that the cosines average away. Weights are never taken from just
    ahead, where they may respond to the scores, and the median ignores a few lags that do matter.
    """
    length, starts = int(target.period.max()) + 1, target.offsets[:-1]
    if length < _LEAST_SHIFTS:
        return np.zeros((scores.shape[1], weights.shape[1]))
    means = np.add.reduceat(weights, starts) / np.diff(target.offsets)[:, None]
    spectrum = np.zeros((length // 2 + 1, scores.shape[1], weights.shape[1]), complex)
    for unit, (start, stop) in enumerate(pairwise(target.offsets)):
        series = np.zeros((length, scores.shape[1] + weights.shape[1]))
        series[target.period[start:stop]] = np.c_[
            scores[start:stop], weights[start:stop] - means[unit]
        ]
        left, right = np.split(np.fft.rfft(series, axis=0), [scores.shape[1]], axis=1)
        spectrum += left[:, :, None] * right[:, None].conj()
    sums = np.fft.irfft(spectrum, length, axis=0)[1 : 3 * length // 4]
    return np.median(sums**2, axis=0) / _MEDIAN_CHI_SQUARE


def _dependence(
    target: Target, influence: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What dependence across units adds to each column's variance, as a multiple of it.

    It compares the square of a sum over units with the sum of its squares: period by period, and on
    slow cosines (Driscoll and Kraay's variance). Persistence raises both alike, so a short panel
    can use more cosines than its length would allow. Each excess is shrunk by its noise.

    Returns
    -------
    excess, sure : ndarray of shape (m,)
        The larger of the two, and a weight that reaches 1 when half of either is kept.
    projections : ndarray of shape (cosines, m)
        Those of the sum over units.
    """
    length, rows = int(target.period.max()) + 1, np.arange(len(influence))
    count = max(cosine_count(length, horizon), min(_SHARED_COSINES, length // 2))
    cosines = _cosines(length, count)
    projections, own = np.zeros((2, len(cosines), influence.shape[1]))
    for k, cosine in enumerate(cosines):
        units = sparse.csr_array((cosine[target.period], rows, target.offsets)) @ influence
        projections[k], own[k] = units.sum(axis=0), (units**2).sum(axis=0)
    by_period, (excess, noise) = summing(target.period), np.empty((2, 2, influence.shape[1]))
    totals, squares = by_period @ influence, by_period @ influence**2
    for k, (sums, parts) in enumerate(((totals, squares), (projections, own))):
        size = parts.sum(axis=0) + 1e-300
        excess[k] = np.maximum((sums**2).sum(axis=0) / size - 1, 0)
        noise[k] = 2 * ((parts / size) ** 2).sum(axis=0)
    kept = np.maximum(1 - _CHANCE**2 * noise / (excess**2 + 1e-12), 0) * (excess > 0)
    return (kept * excess).max(axis=0), np.minimum(2 * kept.max(axis=0), 1), projections


def sampling_noise(
    target: Target,
    scores: np.ndarray,
    weights: np.ndarray,
    used: np.ndarray,
    horizon: int,
    lagged: Mapping[int, Instrument] | None = None,
) -> tuple[Noise, Noise]:
    """The error of ``(scores' weights)[used]``: within units, and the excess from common shocks.

    The second part counts as far as units are seen to be related. It is the larger of what their
    dependence adds, and what the shifted variance does beyond its own noise. ``lagged`` has the
    instruments of the terms that respond to earlier scores.
    """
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

    length = int(target.period.max()) + 1
    shifted = shifted_variance(target, scores, weights)[left, right] / variance - 2.7 / length**0.5
    if lagged:
        # Weights that respond to scores give all units one pattern in time, which is no shock.
        found, totals = [*lagged.values()], summing(target.period)
        patterns = np.column_stack([each.pattern() for each in found])
        influence = found[0].fits.rest(scores.astype(float))[:, left] * weights[:, right]
        influence -= patterns @ np.linalg.lstsq(totals @ patterns, totals @ influence)[0]
        # Shifted, such a term's weights no longer cancel its bias, which would pass for variance.
        shifted[np.isin(right, list(lagged))] = 0
    excess, sure, shared = _dependence(target, influence, horizon)
    excess = np.maximum(excess, sure * (shifted - 1)) * variance * (length > 3)
    shared *= np.sqrt(excess / np.maximum((shared**2).sum(axis=0), 1e-300))
    return Noise(root, max(float(df), 4.0)), Noise(shared, max(len(shared), 6))
