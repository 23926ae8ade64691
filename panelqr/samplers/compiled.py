"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba

# No flag that assumes finite numbers: a NaN has to reach the check that reports it.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk, beside the code or else in the user's cache."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(**_OPTIONS)(function)
