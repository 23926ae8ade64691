"""Distributions as quantiles against normal scores, in which their tails are nearly straight."""

from functools import lru_cache

import numpy as np
from scipy import special

SCORES = np.linspace(-6.0, 6.0, 481)


@lru_cache(maxsize=32)
def student(df: float) -> np.ndarray:
    """A Student-t's quantiles at ``SCORES``."""
    table = -np.sign(SCORES) * special.stdtrit(df, special.ndtr(-np.abs(SCORES)))
    table.flags.writeable = False
    return table


def tabulate(sample: np.ndarray) -> np.ndarray:
    """A sample's quantiles at ``SCORES``, with exponential tails where it runs thin."""
    logits = special.log_ndtr(SCORES) - special.log_ndtr(-SCORES)
    edge = special.logit(1 - min(3 / (len(sample) + 1), 0.25))
    inner = np.clip(logits, -edge, edge)
    # NumPy finds this many quantiles faster in a sorted sample.
    table = np.quantile(np.sort(sample), special.expit(inner), method="median_unbiased")
    reach = min(edge, 2.5)
    low, high = np.interp([reach - edge, edge - reach], logits, table)
    slope = np.where(logits < 0, low - table[0], table[-1] - high) / reach
    return table + slope * (logits - inner)
