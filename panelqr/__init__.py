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
from panelqr.loading import load
from panelqr.model import PanelQuantReg
from panelqr.registry import (
    register_basis,
    register_kernel,
    register_prior,
    register_sampler,
    registered,
)
from panelqr.results import PanelQuantRegResults, to_latex
from panelqr.simulation import simulate
from panelqr.workflows import (
    BacktestResults,
    ProjectionResults,
    QuantileLocalProjections,
    backtest,
)

__all__ = [
    "BacktestResults",
    "CalibrationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "IdentificationWarning",
    "LimitError",
    "PanelQRWarning",
    "PanelQuantReg",
    "PanelQuantRegResults",
    "ProjectionResults",
    "QuantileLocalProjections",
    "StorageError",
    "__version__",
    "backtest",
    "kernels",
    "load",
    "priors",
    "register_basis",
    "register_kernel",
    "register_prior",
    "register_sampler",
    "registered",
    "samplers",
    "simulate",
    "to_latex",
]
