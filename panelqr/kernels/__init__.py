"""Correlation of a unit's deviation from the population path across quantile levels."""

from panelqr.kernels.base import Kernel
from panelqr.kernels.stationary import Exponential, Matern32, Matern52, SquaredExponential

__all__ = ["Exponential", "Kernel", "Matern32", "Matern52", "SquaredExponential"]
