"""Places in a grid of quantile levels."""

import numpy as np


def middle_level(levels: np.ndarray) -> int:
    """The place of the level nearest the median."""
    return int(np.abs(levels - 0.5).argmin())
