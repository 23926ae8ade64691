"""Checks of single arguments, worded the same way everywhere."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    """A whole number in a range."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or int(value) < least or (most is not None and int(value) > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, as in 0.1, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """One of a few values."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"Unknown {name} {value!r}. Choose from {list(choices)}.")
    return value


def known_keywords(given: Collection[str], valid: Collection[str]) -> None:
    """Refuse a mistyped keyword."""
    for name in given:
        if name not in valid:
            raise TypeError(f"Unknown keyword {name!r}. The valid ones are {sorted(valid)}.")


def resumable(checkpoint: Any, seed: Any) -> None:
    """Refuse a checkpoint that no later call could match."""
    if checkpoint is not None and seed is None:
        raise ValueError("A checkpoint resumes only with the same seed. Pass one, as in seed=0.")
