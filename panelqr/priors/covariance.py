"""Priors for Sigma, the covariance of the units' deviations from the population path.

Sigma is given to a prior free of the data's units. For a slope, 1 is a deviation that moves the
outcome by one residual scale per standard deviation of the regressor. For the intercept, 1 is the
outcome's standard deviation.
"""

from abc import ABC, abstractmethod

import numpy as np

from panelqr._checks import positive
from panelqr.priors.base import Prior
from panelqr.registry import register_prior


class VariancePrior(Prior, ABC):
    r"""A diagonal :math:`\Sigma` with independent entries. Define :meth:`log_density`."""

    block = "covariance"

    @abstractmethod
    def log_density(self, variance: np.ndarray) -> np.ndarray:
        """The log density of each variance, up to a constant."""

    def draw(
        self, rng: np.random.Generator, current: np.ndarray, scatter: np.ndarray, count: int
    ) -> np.ndarray:
        """Update Sigma given ``count`` Gaussian vectors whose outer products sum to ``scatter``."""
        old, new = np.diag(current), np.diag(scatter) / rng.chisquare(count, len(scatter))
        # The proposal is the posterior under the prior 1 / variance.
        ratio = self.log_density(new) - self.log_density(old) + np.log(new / old)
        return np.diag(np.where(rng.exponential(size=len(new)) > -ratio, new, old))


class CovariancePrior(Prior, ABC):
    r"""A full :math:`\Sigma`. Define :meth:`log_density`.

    All terms then share one length scale, as the separable form :math:`K \otimes \Sigma` needs.
    """

    block = "covariance"

    @abstractmethod
    def log_density(self, covariance: np.ndarray) -> float:
        """The log density of the matrix, up to a constant."""

    def draw(
        self, rng: np.random.Generator, current: np.ndarray, scatter: np.ndarray, count: int
    ) -> np.ndarray:
        """Update Sigma given ``count`` Gaussian vectors whose outer products sum to ``scatter``."""
        vague = InverseWishart(scale=1e-3)
        new = vague.draw(rng, current, scatter, count)
        ratio = self.log_density(new) - self.log_density(current)
        ratio -= vague.log_density(new) - vague.log_density(current)
        return new if rng.exponential() > -ratio else current


@register_prior("half_t")
class HalfT(VariancePrior):
    """Half-t standard deviations, which can shrink to zero or grow large.

    Parameters
    ----------
    scale : float
        The scale of each standard deviation.
    df : float
        Degrees of freedom.
    """

    def __init__(self, scale: float = 0.5, df: float = 3.0) -> None:
        self.scale = positive("scale", scale)
        self.df = positive("df", df)

    def log_density(self, variance: np.ndarray) -> np.ndarray:
        tail = np.log1p(variance / (self.df * self.scale**2))
        return -(self.df + 1) / 2 * tail - np.log(variance) / 2


@register_prior("inverse_gamma")
class InverseGamma(VariancePrior):
    """Inverse-gamma variances whose precisions have mean ``1 / scale**2``.

    Parameters
    ----------
    scale : float
        A typical standard deviation.
    shape : float
        How firmly the prior holds to it.
    """

    def __init__(self, scale: float = 0.25, shape: float = 2.0) -> None:
        self.scale = positive("scale", scale)
        self.shape = positive("shape", shape)

    def log_density(self, variance: np.ndarray) -> np.ndarray:
        return -(self.shape + 1) * np.log(variance) - self.shape * self.scale**2 / variance

    def draw(
        self, rng: np.random.Generator, current: np.ndarray, scatter: np.ndarray, count: int
    ) -> np.ndarray:
        rate = self.shape * self.scale**2 + np.diag(scatter) / 2
        return np.diag(rate / rng.standard_gamma(self.shape + count / 2, len(scatter)))


@register_prior("inverse_wishart")
class InverseWishart(CovariancePrior):
    """An inverse-Wishart matrix with mean ``scale**2`` times the identity.

    Parameters
    ----------
    scale : float
        A typical standard deviation.
    strength : float
        The degrees of freedom beyond p + 1, for p terms.
    """

    def __init__(self, scale: float = 0.25, strength: float = 1.0) -> None:
        self.scale = positive("scale", scale)
        self.strength = positive("strength", strength)

    def log_density(self, covariance: np.ndarray) -> float:
        roots = np.linalg.eigvalsh(covariance)
        power = len(roots) + 1 + self.strength / 2
        return -power * np.log(roots).sum() - self.strength * self.scale**2 * (1 / roots).sum() / 2

    def draw(
        self, rng: np.random.Generator, current: np.ndarray, scatter: np.ndarray, count: int
    ) -> np.ndarray:
        size = len(scatter)
        # Bartlett's decomposition: SciPy's invwishart spends longer checking than drawing.
        bartlett = np.tril(rng.standard_normal((size, size)), -1)
        df = size + 1 + self.strength + count
        np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(df - np.arange(size))))
        root = np.linalg.cholesky(scatter + self.strength * self.scale**2 * np.eye(size))
        half = np.linalg.solve(bartlett, root.T)
        return half.T @ half
