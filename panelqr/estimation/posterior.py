"""A fit's draws as plain arrays: all that tables, figures and files are made from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Posterior:
    """C chains of D draws, in the internal units of :class:`Coordinates`.

    The quantile of unit i at level l is ``design @ unit[..., i, l, :] + factor[..., t]``. Unit
    draws are kept at every ``thin``-th draw, so ``unit[:, d]`` goes with ``factor[:, d * thin]``.

    Attributes
    ----------
    unit : float32 ndarray of shape (C, ceil(D / thin), N, L, p)
        The units' paths, as reported.
    unit_mean : ndarray of shape (N, L, p)
        Their mean over all draws, kept or not.
    average : ndarray of shape (C, D, L, p)
        Their mean over units.
    chain_average : float32 ndarray of shape (C, D, L, p)
        The same before adjustment. Convergence is judged on this, as adjusting adds fresh noise.
    coefficients : ndarray of shape (C, D, p, M)
        The population path on ``basis``.
    basis : ndarray of shape (L, M)
        A constant, then shapes that average to zero.
    positions : ndarray of shape (L,)
        Where the levels stand for the kernel.
    loading, spread : ndarray of shape (N,)
        A unit's path is ``level + loading * shape + spread * deviation``, with the population's
        level and shape, and a deviation from the Gaussian process.
    lower, upper : ndarray of shape (p,)
        The covariates' box, in the internal design.
    covariance : ndarray of shape (C, D, p, p)
        Sigma. It is diagonal, or all terms share a length scale.
    length_scale : ndarray of shape (C, D, p)
        By term.
    scale, power : ndarray of shapes (C, D, L) and (L,)
        The asymmetric Laplace scale, and the power on each level's likelihood.
    unit_scale : ndarray of shape (C, ceil(D / thin), N)
        Each unit's multiple of that scale.
    factor, factor_level : ndarray of shapes (C, D, T) and (C, D)
        The centred factor, and what to add to it to get the state g. T is 0 without a factor.
    dynamics : ndarray of shape (C, D, 1 + q)
        ``g[t] = dynamics @ (g[t - 1], *drivers[t]) + innovation``.
    innovation_scale, innovation_df : ndarray of shape (C, D)
        The innovation is the scale times a Student-t, whose df is infinite if it is Gaussian.
    drivers : ndarray of shape (T, q)
        The standardised drivers, with gaps filled.
    thin : int
        See above.
    """

    unit: np.ndarray
    unit_mean: np.ndarray
    average: np.ndarray
    chain_average: np.ndarray
    coefficients: np.ndarray
    basis: np.ndarray
    positions: np.ndarray
    loading: np.ndarray
    spread: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    covariance: np.ndarray
    length_scale: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    unit_scale: np.ndarray
    factor: np.ndarray
    factor_level: np.ndarray
    dynamics: np.ndarray
    innovation_scale: np.ndarray
    innovation_df: np.ndarray
    drivers: np.ndarray
    thin: int

    @property
    def population(self) -> np.ndarray:
        """The population path, of shape (C, D, L, p)."""
        return self.basis @ self.coefficients.swapaxes(-1, -2)
