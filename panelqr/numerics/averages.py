"""Averages over series that are laid end to end. ``first`` is where each row's began."""

import numpy as np
from scipy import signal


def smoothed(values: np.ndarray, first: np.ndarray, decay: float) -> np.ndarray:
    """Exponential averages that start from zero."""
    run = signal.lfilter([1 - decay], [1, -decay], values)
    return run - np.r_[0, run][first] * decay ** (np.arange(len(values)) - first + 1.0)


def mean_product(values: np.ndarray, period: np.ndarray) -> float:
    """Of two different rows in one period, and 0 if there are none."""
    counts = np.bincount(period)
    products = (np.bincount(period, values) ** 2).sum() - values @ values
    return float(products / pairs) if (pairs := counts @ (counts - 1)) else 0.0


def running_mean(values: np.ndarray, first: np.ndarray, zeros: int) -> np.ndarray:
    """Means so far, as if so many zeros had come before."""
    total = np.cumsum(values)
    return (total - np.r_[0, total][first]) / (np.arange(len(values)) - first + 1 + zeros)
