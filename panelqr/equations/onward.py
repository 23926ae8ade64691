"""A factor's forecast beyond what its AR(1) says: where it settles, and how far off that has been.

Where outcomes overlap, the factor is a moving average of shocks to come. An AR(1) fits that one
period ahead, but run forward it is too sure, and a driver's part in it is mostly that of a shock
leaving the average. So the drivers' effect and the errors' size are measured at the horizon itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from panelqr.equations.moving_scale import typical_size
from panelqr.equations.settling import settling, trending

_DRIVER_SD = 0.3  # Of a standardised driver's effect, in the factor's SDs.
_BOUND, _PATTERNS = 4.0, 16


def driver_effects(values: np.ndarray, drivers: np.ndarray, gap: int) -> np.ndarray:
    """A ridge regression of the factor on its own period's drivers."""
    values, drivers = values - np.median(values), drivers - drivers.mean(axis=0)
    bound = _BOUND * typical_size(values)
    ridge = gap / _DRIVER_SD**2 * np.eye(drivers.shape[1])
    return np.linalg.solve(drivers.T @ drivers + ridge, values.clip(-bound, bound) @ drivers)


@dataclass(frozen=True)
class Onward:
    """What is known of a factor at an origin.

    Attributes
    ----------
    own, innovations : ndarray
        Its values less what so many ``drivers`` did, and its innovations at the model's size.
    gap : int
        How many periods an outcome takes to become known.
    """

    own: np.ndarray
    innovations: np.ndarray
    persistence: float
    gap: int
    drivers: int

    def _expected_size(self, steps: int) -> float:
        """The AR(1) expects sums of unrelated innovations, which random signs make of these."""
        signs = np.random.default_rng(0).choice([-1, 1], (_PATTERNS, len(self.innovations)))
        sums = signal.lfilter(self.persistence ** np.arange(steps), [1], signs * self.innovations)
        return typical_size(sums[:, steps - 1 :].ravel())

    def at(self, steps: int) -> tuple[float, float]:
        """What to add to the AR(1)'s forecast, and what to multiply its surprise by."""
        own, carried, mean = self.own, self.persistence**steps, self.own.mean()
        drift, weight = trending(own)
        settled = mean + settling(own - mean, self.persistence, steps, self.gap)
        expected = weight * (own + steps * drift) + (1 - weight) * settled
        # The draws' own levels stand in for the mean.
        added = expected[-1] - carried * own[-1] - (1 - weight) * (1 - carried) * mean
        if self.gap == 1:
            return added, 1.0
        # Further than the sample can show, the ratio is that of the furthest that it does.
        if steps > (most := max(len(own) // 2, 1)):
            return added, self.at(most)[1]
        size = typical_size(own[steps:] - expected[:-steps]) / self._expected_size(steps)
        # A faint factor's estimate is shrunk, so smaller errors than expected prove nothing.
        return added, max(size, 1) * np.sqrt(1 + self.gap * self.drivers / len(own))
