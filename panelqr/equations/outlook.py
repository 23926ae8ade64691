"""How a part that shifts rows runs on past the sample."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

Pattern = tuple[tuple[bool, ...], ...]


def pattern(future: np.ndarray) -> Pattern:
    """Which drivers are unknown in each period of a path. A surprise depends on no more."""
    return tuple(map(tuple, np.isnan(future).tolist()))


class Past(NamedTuple):
    """What a forecast starts from.

    Attributes
    ----------
    draws, chosen
        The fit's arrays, and the chains and places of the S draws to use.
    period, horizon
        The periods of the sample's rows, and how long their outcomes overlap.
    moving : collection of str
        The parts whose volatility moves with time.
    """

    draws: Mapping[str, np.ndarray]
    chosen: tuple[np.ndarray, np.ndarray]
    period: np.ndarray
    horizon: int
    moving: Collection[str]


class Outlook:
    """A shift in any period: a mean for each draw, and a surprise. Here the values just recur.

    A ``future`` holds the drivers from the sample's end to a row's period, NaN where unknown.
    """

    def __init__(self, name: str, past: Past) -> None:
        self._name, self._past = name, past

    def _recentred(self, values: np.ndarray) -> np.ndarray:
        chosen = values[self._past.chosen]
        return chosen - chosen.mean() + values.mean()

    def mean(self, code: int, future: np.ndarray) -> np.ndarray:
        """Each draw's expected shift of one row, given the row's code."""
        return self._recentred(self._past.draws[self._name][:, :, code])

    def surprises(
        self, seed: int, pick: np.ndarray, futures: Iterable[np.ndarray]
    ) -> Iterator[tuple[Pattern, np.ndarray]]:
        """Simulate the shift less its mean at the end of each path, once per draw in ``pick``."""
        return iter(())

    def earlier(self) -> np.ndarray | float:
        """A sample of the surprise in a period before the sample."""
        return 0.0

    def sizes(self, steps: int) -> np.ndarray | float:
        """How wide each draw's surprise is, as a multiple of the typical draw's."""
        return 1.0
