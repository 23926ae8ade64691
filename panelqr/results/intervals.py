"""Intervals from draws, which lie along the first axis."""

from collections.abc import Iterator

import numpy as np

from panelqr import _checks

_CHUNK_CELLS = 2_000_000


def chunks(count: int, cells_each: int) -> Iterator[slice]:
    """Split ``count`` items so that a float64 copy of one part stays near 16 MB."""
    step = max(1, _CHUNK_CELLS // max(cells_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def pooled(draws: np.ndarray) -> np.ndarray:
    """Merge the chain and draw axes."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def pointwise(draws: np.ndarray, coverage: float) -> tuple[np.ndarray, np.ndarray]:
    """Equal-tailed intervals, one for each entry."""
    tail = (1 - _checks.probability("coverage", coverage)) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return lower, upper


def largest_deviation(estimate: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's greatest distance from the estimate over axis 1, in SDs; and those SDs."""
    sd = draws.std(axis=0, ddof=1)
    return (np.abs(draws - estimate) / np.where(sd > 0, sd, np.inf)).max(axis=1), sd


def simultaneous_band(
    estimate: np.ndarray, draws: np.ndarray, coverage: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sup-t band, which holds that share of the paths whole. Levels are on axis 1."""
    lower, upper = pointwise(draws, coverage)
    deviation, sd = largest_deviation(estimate, draws)
    half = np.quantile(deviation, coverage, axis=0) * sd
    # A symmetric band could cut inside the pointwise interval of a skewed posterior.
    return np.minimum(estimate - half, lower), np.maximum(estimate + half, upper)


def band(
    estimate: np.ndarray, draws: np.ndarray, coverage: float, simultaneous: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A pointwise or a simultaneous band."""
    if simultaneous:
        return simultaneous_band(estimate, draws, coverage)
    return pointwise(draws, coverage)
