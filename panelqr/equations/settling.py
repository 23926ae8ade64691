r"""Where a factor is expected several periods on: ever more at its recent average.

.. math:: E f_{T+s} = \gamma^s f_T + w_s \, (1 - 0.7^{s-1}) \, (\bar f_T - \gamma^s f_T)

One persistence, fitted a period ahead, makes a cycle last too long and a lasting change too short.
The bar is the slow average. The weight w starts from 1, and the factor's own errors s periods
ahead take it to 0 where an AR(1) does describe them. A factor that surely trends keeps its pace.
"""

import numpy as np

from panelqr.equations.moving_scale import FAST, SLOW, lasting, typical_size
from panelqr.numerics.averages import running_mean, smoothed

# Values count for at most so many typical ones, and a mean is tested from so many periods on.
_BOUND, _LEAST_PERIODS = 2.0, 8
_WEIGHT_SD, _SURE = 0.5, 3.0


def settling(values: np.ndarray, persistence: float, steps: int, gap: int) -> np.ndarray:
    """The forecasts so many periods on from each value of a series with a mean of zero.

    Beyond ``gap`` periods the slow average's news fades.
    """
    starts, bound, first = values, _BOUND * typical_size(values), np.zeros(len(values), int)
    values = values.clip(-bound, bound)
    values -= values.mean()
    slow = smoothed(values, first, SLOW) / (1 - SLOW ** np.arange(1, len(values) + 1))
    share, carried, kept = 1 - FAST ** (steps - 1), persistence**steps, lasting(steps, gap)[0]
    # Each earlier forecast is about the mean so far: the whole sample's would know its outcome.
    mean = running_mean(values, first, 0)
    expected, origins = mean + carried * (values - mean), slice(_LEAST_PERIODS, -steps)
    x = share * (mean + kept * (slow - mean) - expected)[origins]
    y = values[_LEAST_PERIODS + steps :] - expected[origins]
    ridge = steps * (y @ y + 1e-12) / max(len(y), 1) / _WEIGHT_SD**2
    weight = np.clip((x @ y + ridge) / (x @ x + ridge), 0, 1)
    return carried * starts + weight * share * (kept * slow - carried * starts)


def trending(values: np.ndarray) -> tuple[float, float]:
    """A series' mean change, and the weight that it gets for being beyond chance."""
    changes = np.diff(values)
    drift, variance = float(changes.mean()), changes.var(ddof=1) / len(changes)
    return drift, max(1 - _SURE**2 * variance / (drift**2 + 1e-300), 0) ** 0.5
