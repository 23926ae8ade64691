"""The built-in kernels, from the roughest to the smoothest."""

import numpy as np

from panelqr.kernels.base import Kernel
from panelqr.registry import register_kernel


@register_kernel("exponential")
class Exponential(Kernel):
    r""":math:`k(d) = e^{-d}`, the paper's kernel. It is Markov, which makes it the fastest."""

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        return np.exp(-distance)


@register_kernel("matern32")
class Matern32(Kernel):
    r""":math:`k(d) = (1 + \sqrt3 d) e^{-\sqrt3 d}`: paths with one derivative."""

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        scaled = np.sqrt(3) * distance
        return (1 + scaled) * np.exp(-scaled)


@register_kernel("matern52")
class Matern52(Kernel):
    r""":math:`k(d) = (1 + \sqrt5 d + 5 d^2 / 3) e^{-\sqrt5 d}`: paths with two derivatives."""

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        scaled = np.sqrt(5) * distance
        return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


@register_kernel("squared_exponential")
class SquaredExponential(Kernel):
    r""":math:`k(d) = e^{-d^2 / 2}`: infinitely smooth paths.

    Its matrix is singular to machine precision on any fine grid, so the samplers work in its
    eigenbasis and never invert it as it stands.
    """

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        return np.exp(-(distance**2) / 2)
