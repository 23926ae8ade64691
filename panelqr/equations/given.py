"""The part of a factor that the debiasing step gave it, after the sample.

A lagged outcome that loses persistence leaves its mean over units to the factor, with any trend
that this holds. The factor's own dynamics know nothing of that part. But the lag's next mean is
made of its last one and of the factor, so a regression on those two foretells it.
"""

import numpy as np

_LEAST_PAIRS = 4


def given_ahead(
    given: np.ndarray, own: np.ndarray, seen: np.ndarray, last: np.ndarray, steps: int, gap: int
) -> float:
    """The part, so many periods after an origin.

    Parameters
    ----------
    given, own : ndarray of shape (T,)
        It and the rest of the factor, of which the periods that are ``seen`` have rows.
    last : ndarray of shape (2,)
        Both at the origin.
    steps, gap : int
        Beyond ``gap`` periods, its change goes on as far as it persists.
    """
    lead = min(steps, gap)
    now = np.flatnonzero(seen[:-lead] & seen[lead:])
    if len(now) < _LEAST_PAIRS or not given.any():
        return float(last[0])
    size = np.abs(given).max()
    x = np.c_[np.ones(len(now)), given[now] / size, own[now]]
    level, lasting, pushed = np.linalg.lstsq(x, given[now + lead] / size, rcond=1e-9)[0]
    change = size * (level + pushed * last[1]) + (lasting - 1) * last[0]
    rounds = np.clip(lasting, 0, 1) ** (np.arange(steps) // lead)
    return float(last[0] + change * rounds.sum() / lead)
