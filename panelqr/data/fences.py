"""Where the bulk of a variable ends, by a rule that no single row or unit can move.

The bulk has no fixed width: a heavy tail that many units share belongs to it. What lies beyond a
wide gap does not, nor does what only one or two units reach.
"""

import numpy as np
import pandas as pd

# A value is far if it is this many times as distant from the median as the bulk's edge.
FENCE = 4.0
# A unit is of another order of size at this multiple of the others' scale.
FAR_SCALE = 10.0
# Units with fewer rows have no median of their own that one row cannot move.
LEAST_ROWS = 4
_MOST_BEYOND, _FEW, _CHASM = 0.2, 5, 100.0


def unit_medians(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The median of each unit's rows. Every code up to the largest must occur."""
    counts = np.bincount(unit)
    if len(unit) and np.ptp(counts) == 0 and (np.diff(unit) >= 0).all():
        # A balanced panel is a table, and sorting its rows is several times as fast.
        rows = np.sort(values.reshape(len(counts), counts[0], *values.shape[1:]), axis=1)
        if rows.dtype == float and not np.isnan(rows[:, -1]).any():
            return rows[:, (counts[0] - 1) // 2] / 2 + rows[:, counts[0] // 2] / 2
    return pd.DataFrame(values).groupby(unit).median().to_numpy().reshape(-1, *values.shape[1:])


def gap_edge(distances: np.ndarray, share: float = 0.01) -> float:
    """The largest distance before a gap, or 0 if there is no distance.

    Values beyond a moderate gap are a second mode, and part of the bulk, if they are varied and
    more than ``share`` of the rows.
    """
    ordered = np.sort(distances[distances > 0])
    tail = ordered[int((1 - _MOST_BEYOND) * (len(ordered) - 1)) :]
    for at in np.flatnonzero(tail[1:] / FENCE > tail[:-1]):
        beyond = tail[at + 1 :]
        few = len(beyond) <= share * len(distances) or len(np.unique(beyond)) <= _FEW
        if few or beyond[0] / _CHASM > tail[at]:
            return float(tail[at])
    return float(tail.max(initial=0))


def inside(values: np.ndarray, unit: np.ndarray | None = None, most: int = 10**9) -> np.ndarray:
    """Which values lie within the fence. A missing one does not.

    One unit, and one more in sixteen, cannot move the edge. ``most`` limits that number.
    """
    distances = np.abs(values - np.nanmedian(values))
    edge = gap_edge(distances)
    if unit is not None:
        reach = np.zeros(unit.max() + 1)
        np.fmax.at(reach, unit, distances)
        reach = np.sort(reach[reach > 0])
        if len(reach) > 2:
            edge = min(edge, reach[-1 - min(1 + len(reach) // 16, most)])
    return distances / FENCE <= edge
