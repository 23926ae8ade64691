"""The check loss as a smooth function: its scores, and the density that is its curvature."""

import math

import numpy as np
from scipy import special

from panelqr.equations.state import Target
from panelqr.numerics.compiled import in_place
from panelqr.numerics.simd import widest_vectors

_DENSITY_ROWS, _LEAST_DRAWS = 20_000, 4000
# erfc is this polynomial to the power -16, within 3e-7 (Abramowitz and Stegun, 7.1.28).
# Compiled, it is several times as fast as math.erfc.
_ERFC = 4.30638e-5, 2.765672e-4, 1.520143e-4, 9.2705272e-3, 4.22820123e-2, 7.05230784e-2, 1.0


def bounded(sizes: np.ndarray) -> np.ndarray:
    """Absolute residuals in residual scales, with none large enough to decide their mean."""
    return np.minimum(sizes, 10 * max(np.quantile(sizes, 0.75), 1))


def density_at(residuals: np.ndarray, levels: np.ndarray, copies: int = 1) -> np.ndarray:
    """The density at each quantile: of one sample, or of a sample for each level, as rows.

    It is a difference quotient of quantiles against normal scores, in which they are nearly
    straight, so the window can be wide. Each row may be there in several ``copies``.
    """
    samples = np.sort(np.atleast_2d(residuals), axis=1)
    count, scores = samples.shape[1], special.ndtri(levels)
    normal = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    width = 0.8 * (count / copies * normal) ** -0.2
    grid = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))
    low = np.clip(np.searchsorted(grid, scores - width), 0, max(count - 4, 0))
    high = np.clip(np.searchsorted(grid, scores + width) - 1, np.minimum(low + 3, count - 1), None)
    row = np.arange(len(levels)) % len(samples)
    slope = (samples[row, high] - samples[row, low]) / (grid[high] - grid[low])
    # Tied outcomes would make the density infinite.
    return normal / np.maximum(slope, 0.05 * bounded(np.abs(samples[len(samples) // 2])).mean())


def remote_scales(
    target: Target, scales: np.ndarray, residuals: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The rows' scales, with a remote row's as wide as its miss and the ``variance`` of its fit.

    Such a row may lie on its quantiles or nowhere near them, and its curvature differs to match.
    """
    miss = np.sqrt(residuals[:, residuals.shape[1] // 2].astype(float) ** 2 + variance)
    return np.clip(miss, scales, scales * target.remoteness)


@in_place
def _residuals(
    x: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    unit: np.ndarray,
    paths: np.ndarray,
    common: np.ndarray,
    residuals: np.ndarray,
) -> None:
    widest_vectors()
    for row in range(len(y)):
        for level in range(paths.shape[1]):
            value = y[row]
            for k in range(x.shape[1]):
                value -= x[row, k] * paths[unit[row], level, k]
            for k in range(z.shape[1]):
                value -= z[row, k] * common[level, k]
            residuals[row, level] = value


def residuals_of(
    target: Target, paths: np.ndarray, common: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """Rows by levels, in float32, for paths of shapes (N, L, q) and (L, p - q), and the shifts."""
    paths, common = np.ascontiguousarray(paths), np.ascontiguousarray(common)
    y, residuals = target.y - shift, np.empty((len(target.y), paths.shape[1]), np.float32)
    _residuals(target.own_x, target.common_x, y, target.unit, paths, common, residuals)
    return residuals


@in_place
def _smooth(
    residuals: np.ndarray,
    levels: np.ndarray,
    variance: np.ndarray,
    growth: np.ndarray,
    scores: np.ndarray,
) -> None:
    widest_vectors()
    for row in range(len(residuals)):
        for level in range(len(levels)):
            sd = math.sqrt(2 * (variance[0, row] + variance[1, row] * growth[level]) + 1e-12)
            z, series = residuals[row, level] / sd, 0.0
            for coefficient in _ERFC:
                series = series * min(abs(z), 10.0) + coefficient
            scores[row, level] = levels[level] - 0.5 + math.copysign(0.5 - 0.5 / series**16, z)


def smoothed_scores(
    residuals: np.ndarray, levels: np.ndarray, variance: np.ndarray, growth: np.ndarray
) -> np.ndarray:
    """``tau - P(residual + noise < 0)``: the score, averaged over uncertainty about the fit.

    The noise is Gaussian, with variance ``variance[0, row] + variance[1, row] * growth[level]``.
    """
    _smooth(residuals, levels, variance, growth, scores := np.empty_like(residuals))
    return scores


def smoothed_density(
    residuals: np.ndarray, levels: np.ndarray, variance: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Each level's density of ``(residual + noise) / scale``, at that level's quantile."""
    # Evenly spread normal scores stand in for the noise, which keeps this free of any seed. They
    # are dealt in the residuals' order, not the labels', and several to a row if rows are few.
    order = np.argsort(residuals[:, len(levels) // 2] / scales)
    copies = -(-_LEAST_DRAWS // len(order))
    rows = order[:: -(-len(order) // _DENSITY_ROWS)].repeat(copies)
    noise = special.ndtri((np.arange(1, len(rows) + 1) * (math.sqrt(5) - 1) / 2) % 1)
    noise *= np.sqrt(variance[rows])
    return density_at((residuals[rows].T + noise) / scales[rows], levels, copies)
