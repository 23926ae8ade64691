"""How a part that shifts rows runs on past the sample."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from panelqr.equations.part import Placed, Shift

# Each call starts the same stream of random numbers afresh.
Stream = Callable[[], np.random.Generator]
# In the shape of a surprise, a Student-t counts for so many of the sample's own innovations.
PRIOR_PERIODS = 50


class Past(NamedTuple):
    """What a forecast starts from.

    Attributes
    ----------
    draws, chosen
        The fit's arrays, and the chains and places of the S draws to use.
    rows, horizon
        The rows whose outcomes are known, and how long those overlap.
    moving : collection of str
        Whose volatility moves with time.
    shared, log_odds
        The signals of the scale that units share, and the odds which theirs give that a part's
        moves too. The first is None in a model without a moving scale.
    filtered : mapping
        A part's path and the SD of its last value, where its draws know later outcomes.
    seen : ndarray of bool
        Which of the whole sample's periods have rows.
    """

    draws: Mapping[str, np.ndarray]
    chosen: tuple[np.ndarray, np.ndarray]
    rows: Placed
    horizon: int
    moving: Collection[str]
    shared: np.ndarray | None
    log_odds: float
    filtered: Mapping[str, tuple[np.ndarray, float]]
    seen: np.ndarray


class Ahead(NamedTuple):
    """A row to forecast, as one part sees it.

    ``future`` holds the drivers in each period from the last known one to the row's, NaN where
    unknown. A negative code or unit is one that the fit has not seen.
    """

    code: int
    unit: int
    future: np.ndarray


class Outlook:
    """A shift in any row: a mean for each draw, and a surprise. Here the values just recur."""

    def __init__(self, part: Shift, past: Past) -> None:
        self._part, self._past = part, past

    def _recentred(self, values: np.ndarray) -> np.ndarray:
        chosen = values[self._past.chosen]
        return chosen - chosen.mean() + values.mean()

    def mean(self, row: Ahead) -> np.ndarray:
        """Each draw's expected value."""
        return self._recentred(self._past.draws[self._part.name][:, :, row.code])

    def tables(self, stream: Stream, size: int, rows: Sequence[Ahead]) -> list[np.ndarray | None]:
        """The quantiles at ``SCORES`` of each row's value less its mean, if that is uncertain.

        A simulation of them has ``size`` paths.
        """
        return [None] * len(rows)

    def sample(
        self, stream: Stream, pick: np.ndarray, rows: Sequence[Ahead]
    ) -> Iterator[np.ndarray | float]:
        """Joint draws of those surprises, one for each of the S draws in ``pick``."""
        return (0.0 for _ in rows)

    def sizes(self, row: Ahead) -> np.ndarray | float:
        """How wide each draw's surprise is, as a multiple of the typical draw's."""
        return 1.0
