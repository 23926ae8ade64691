"""The stretch of periods that each level of a category covers."""

import numpy as np


def spans(codes: np.ndarray, period: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last period of each of so many levels."""
    first, last = np.full(count, period.max()), np.zeros(count, int)
    np.minimum.at(first, codes, period)
    np.maximum.at(last, codes, period)
    return first, last


def recurs(codes: np.ndarray, period: np.ndarray) -> bool:
    """Whether a typical row's level spans most of the sample, as a month of the year does."""
    first, last = spans(codes, period, codes.max() + 1)
    return bool(2 * np.median((last - first)[codes]) > np.ptp(period))
