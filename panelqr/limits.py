"""The largest inputs that panelqr takes.

Each limit is above what real panels need. Passing one is nearly always a typing mistake, which is
refused before anything is allocated for it.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from itertools import islice
from typing import Any, ParamSpec, TypeVar

import numpy as np

from panelqr.exceptions import LimitError

MAX_LEVELS = 999
MAX_FACTORS = 30
MAX_EFFECTS = 50
MAX_COEFFICIENTS = 200
MAX_FRACTIONAL_CATEGORIES = 50
MAX_FORMULA_LENGTH = 10_000
MAX_NESTING = 20
MAX_SHIFT_NESTING = 5
MAX_PERIODS = 100_000
# A calendar longer than SPARSE_PERIODS needs data in one period of every MAX_SPARSITY.
SPARSE_PERIODS = 500
MAX_SPARSITY = 20
MAX_PERIODS_AHEAD = 5_000
MAX_VARIATIONAL_PERIODS = 4_000
MAX_MESSAGE_LENGTH = 900

_P = ParamSpec("_P")
_R = TypeVar("_R")


def check(size: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a size that is past its limit.

    Parameters
    ----------
    size, limit : int
        What was asked for, and the most that is allowed.
    what : str
        The quantity, as the subject of a sentence.
    remedy : str
        A sentence that says what to change.

    Raises
    ------
    LimitError
        If ``size`` is above ``limit``.
    """
    if size > limit:
        raise LimitError(f"{what} is {size:,}, past the limit of {limit:,}. {remedy}")


def listed(values: Iterable[Any], limit: int, what: str, remedy: str) -> list[Any]:
    """The items of an iterable, which may be endless: at most ``limit + 1`` are ever read."""
    items = list(islice(values, limit + 1))
    if len(items) > limit:
        raise LimitError(f"{what} is past the limit of {limit:,}. {remedy}")
    return items


def one_or_more(values: Any, limit: int, what: str) -> list[Any]:
    """A single value or an iterable of them, as a list."""
    single = isinstance(values, str) or not np.iterable(values)
    return [values] if single else listed(values, limit, f"The number of {what}", "Pass fewer.")


def brief(text: str, most: int = 120) -> str:
    """The user's text for a message, without its middle if it is long."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[5 - most // 2 :]}"


def brief_errors(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Keep the start and the end, so the cause and the remedy, of an error that quotes too much."""

    @wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            return function(*args, **kwargs)
        except (TypeError, ValueError) as error:
            if len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (brief(error.args[0], MAX_MESSAGE_LENGTH),)
            raise

    return wrapped
