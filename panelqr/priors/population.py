"""Gaussian priors for the basis coefficients of the population path."""

from abc import ABC, abstractmethod

import numpy as np

from panelqr._checks import positive
from panelqr.priors.base import Prior
from panelqr.registry import register_prior


class PopulationPrior(Prior, ABC):
    r""":math:`\Gamma_k \sim N(m, V)` for each term k, truncated to the noncrossing set.

    A subclass defines :meth:`moments`. Its numbers are free of the data's units: a coefficient of
    1 moves the outcome by one residual scale when the regressor moves by one standard deviation.
    """

    block = "population"

    @abstractmethod
    def moments(self, size: int, term: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of one term's basis coefficients.

        Parameters
        ----------
        size : int
            The number of basis functions.
        term : int
            The term's position; 0 is the intercept.
        reach : float
            The size at which this coefficient alone would explain the outcome's whole spread.

        Returns
        -------
        mean : ndarray of shape (size,)
        covariance : ndarray of shape (size, size)
        """


@register_prior("normal")
class Normal(PopulationPrior):
    """Independent, diffuse coefficients with mean zero.

    Parameters
    ----------
    scale : float
        Their standard deviation, in multiples of ``reach``.
    """

    def __init__(self, scale: float = 10.0) -> None:
        self.scale = positive("scale", scale)

    def moments(self, size: int, term: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(size), (self.scale * reach) ** 2 * np.eye(size)


@register_prior("random_walk")
class RandomWalk(PopulationPrior):
    """A diffuse level, and independent steps from each coefficient to the next.

    Parameters
    ----------
    scale : float
        The standard deviation of the level, in multiples of ``reach``.
    slope_change, intercept_change : float
        The standard deviation of the change from the first coefficient to the last.
    """

    def __init__(
        self, scale: float = 10.0, slope_change: float = 0.75, intercept_change: float = 10.0
    ) -> None:
        self.scale = positive("scale", scale)
        self.slope_change = positive("slope_change", slope_change)
        self.intercept_change = positive("intercept_change", intercept_change)

    def moments(self, size: int, term: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        change = self.slope_change if term else self.intercept_change
        walk = np.tril(np.ones((size, size)))[:, 1:]
        walk -= walk.mean(axis=0)
        steps = change**2 / max(size - 1, 1) * walk @ walk.T
        return np.zeros(size), (self.scale * reach) ** 2 + steps
