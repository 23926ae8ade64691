"""Bayesian panel quantile regression in the statsmodels idiom."""

from panelqr import kernels, priors, samplers
from panelqr._version import __version__
from panelqr.exceptions import (
    CalibrationWarning,
    ConvergenceWarning,
    DataWarning,
    ExtrapolationWarning,
    IdentificationWarning,
    LimitError,
    PanelQRWarning,
    StorageError,
)
from panelqr.registry import (
    register_basis,
    register_kernel,
    register_prior,
    register_sampler,
    registered,
)
