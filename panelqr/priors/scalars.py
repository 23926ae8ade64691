"""Priors of fixed form: the factor's state equation, the likelihood's scales, the length scale."""

from panelqr._checks import positive
from panelqr.priors.base import Prior
from panelqr.registry import register_prior


@register_prior("factor")
class FactorPrior(Prior):
    r"""The prior of :math:`g_t = \gamma g_{t-1} + \xi' w_t + \eta_t`, with standardised drivers.

    Parameters
    ----------
    persistence : float
        The standard deviation of :math:`\gamma`, a Gaussian about zero truncated to (-1, 1).
    drivers, initial : float
        The standard deviations of :math:`\xi` and :math:`g_1`, in those of the outcome.
    innovation : float
        A typical :math:`\sigma_f`, in residual scales.
    shape : float
        The shape of the inverse-gamma prior of :math:`\sigma_f^2`. Raise it to hold
        :math:`\sigma_f` close to ``innovation``.
    """

    block = "factor"

    def __init__(
        self,
        persistence: float = 1.0,
        drivers: float = 2.0,
        initial: float = 2.0,
        innovation: float = 0.1,
        shape: float = 0.2,
    ) -> None:
        self.persistence = positive("persistence", persistence)
        self.drivers = positive("drivers", drivers)
        self.initial = positive("initial", initial)
        self.innovation = positive("innovation", innovation)
        self.shape = positive("shape", shape)


@register_prior("scale")
class ScalePrior(Prior):
    r"""An inverse-gamma prior for the asymmetric Laplace scale :math:`\sigma_\tau`.

    It is centred on the mean check loss of a robust first fit.

    Parameters
    ----------
    shape : float
        The number of observations that the prior is worth.
    """

    block = "scale"

    def __init__(self, shape: float = 10.0) -> None:
        self.shape = positive("shape", shape)


@register_prior("length_scale")
class LengthScalePrior(Prior):
    r"""A log-normal prior for a learnt length scale :math:`\lambda`, between 0.05 and 100,000.

    Parameters
    ----------
    median : float
        The median. The levels span at most 1, so at 30 units differ mostly by a constant.
    spread : float
        The standard deviation of :math:`\log \lambda`.
    """

    block = "length_scale"

    def __init__(self, median: float = 30.0, spread: float = 2.5) -> None:
        self.median = positive("median", median)
        self.spread = positive("spread", spread)
