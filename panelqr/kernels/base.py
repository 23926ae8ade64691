"""What every kernel shares."""

from abc import ABC, abstractmethod

import numpy as np

from panelqr._checks import positive
from panelqr.registry import Component


class Kernel(Component, ABC, kind="kernel"):
    r"""A stationary correlation, :math:`K(\tau, \tau') = k(|\tau - \tau'| / \lambda)`.

    A subclass defines :meth:`correlation`, and nothing else.

    Parameters
    ----------
    length_scale : float, optional
        Fixes :math:`\lambda`. By default the model's ``length_scale`` decides.
    """

    length_scale: float | None = None

    def __init__(self, length_scale: float | None = None) -> None:
        if length_scale is not None:
            self.length_scale = positive("length_scale", length_scale)

    @abstractmethod
    def correlation(self, distance: np.ndarray) -> np.ndarray:
        """The correlation at each distance, given in length scales. It is 1 at distance 0."""

    def matrix(self, positions: np.ndarray, length_scale: float) -> np.ndarray:
        """The correlation between every pair of positions.

        Parameters
        ----------
        positions : ndarray of shape (L,)
            The quantile levels, or their transforms.
        length_scale : float
            The unit of distance.

        Returns
        -------
        ndarray of shape (L, L)
        """
        distance = np.abs(np.subtract.outer(positions, positions)) / length_scale
        matrix = np.asarray(self.correlation(distance), dtype=float)
        name = f"{type(self).__name__}.correlation"
        if matrix.shape != distance.shape or not np.isfinite(matrix).all():
            raise ValueError(f"{name} must return one finite number for each distance it is given.")
        if np.abs(np.diag(matrix) - 1).max() > 1e-9:
            raise ValueError(f"{name} must be 1 at distance 0. Divide it by its value there.")
        return matrix
