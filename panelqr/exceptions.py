"""The warnings and errors that panelqr raises, so that each kind can be filtered or caught."""

import os
import sys
import warnings

__all__ = [
    "CalibrationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "IdentificationWarning",
    "LimitError",
    "PanelQRWarning",
    "StorageError",
]

_PACKAGE = os.path.dirname(__file__) + os.sep


class PanelQRWarning(UserWarning):
    """Base class of every warning from panelqr."""


class DataWarning(PanelQRWarning):
    """The data look mistyped, or break an assumption of the model."""


class IdentificationWarning(PanelQRWarning):
    """The data alone do not determine a coefficient."""


class ConvergenceWarning(PanelQRWarning):
    """The chains have not converged."""


class CalibrationWarning(PanelQRWarning):
    """The panel is of a kind in which intervals cover less often than they state."""


class ExtrapolationWarning(PanelQRWarning):
    """A prediction is for units or covariate values that the fit has not seen."""


class LimitError(ValueError):
    """An input is past one of the documented size limits."""


class StorageError(ValueError):
    """A file cannot be read as saved results."""


def warn(message: str, category: type[PanelQRWarning]) -> None:
    """Warn at the first line outside this package, which is the one the user can change."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
