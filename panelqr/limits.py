"""The largest inputs that panelqr takes.

Each limit is above what real panels need. Passing one is nearly always a typing mistake, which is
refused before anything is allocated for it.
"""

from panelqr.exceptions import LimitError

MAX_LEVELS = 999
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
