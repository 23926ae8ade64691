"""What can be read from predictive distributions, and those that are made of others."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from panelqr._parallel import stream

# An aggregate's 5% quantile then has a simulation error of 1% of its standard deviation.
_JOINT_DRAWS = 50_000


def ordered(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted points, sorted by their values."""
    order = np.argsort(values)
    return values[order], weights[order]


def below(weights: np.ndarray) -> np.ndarray:
    """The probability below each sorted point."""
    return np.cumsum(weights) - weights / 2


class Distributions(ABC):
    """The distributions of some rows' outcomes. Rows that are not ``valid`` give NaN."""

    valid: np.ndarray

    @abstractmethod
    def points(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """A valid row's distribution, as sorted values and their probabilities."""

    @abstractmethod
    def draws(self, size: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
        """Joint draws of the outcomes, a valid row at a time."""

    def _each(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        return ((row, *self.points(row)) for row in np.flatnonzero(self.valid).tolist())

    def quantiles(self, levels: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
        """The quantiles of all rows, or of some valid ones: rows by levels."""
        result = np.full((len(self.valid), len(levels)), np.nan)
        for row in (np.flatnonzero(self.valid) if places is None else places).tolist():
            values, weights = self.points(row)
            result[row] = np.interp(levels, below(weights), values)
        return result if places is None else result[places]

    def probabilities(self, thresholds: np.ndarray) -> np.ndarray:
        """The probability that each row falls below its threshold."""
        result = np.full(len(self.valid), np.nan)
        for row, values, weights in self._each():
            result[row] = np.interp(thresholds[row], values, below(weights), 0, 1)
        return result

    def shortfalls(self, alpha: float) -> np.ndarray:
        """The mean of each row's lowest outcomes, which have the probability ``alpha``."""
        result = np.full(len(self.valid), np.nan)
        for row, values, weights in self._each():
            result[row] = np.diff(np.cumsum(weights).clip(max=alpha), prepend=0) @ values / alpha
        return result

    @cached_property
    def moments(self) -> np.ndarray:
        """The rows' means, standard deviations and skewnesses: (3, rows)."""
        result = np.full((3, len(self.valid)), np.nan)
        for row, values, weights in self._each():
            errors = values - (mean := weights @ values)
            sd = np.sqrt(weights @ errors**2)
            result[:, row] = mean, sd, weights @ (errors / sd) ** 3
        return result

    def sample(self, size: int, seed: int) -> np.ndarray:
        """Joint draws of the outcomes, draws by rows."""
        result = np.full((size, len(self.valid)), np.nan)
        for row, values in self.draws(size, seed):
            result[:, row] = values
        return result


class Sums(Distributions):
    """Weighted sums of other rows. Each of those goes into the sum ``group``, or none if -1."""

    def __init__(
        self, rows: Distributions, group: np.ndarray, shares: np.ndarray, valid: np.ndarray
    ) -> None:
        self._rows, self._group, self._shares, self.valid = rows, group, shares, valid

    def draws(self, size: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
        totals = np.zeros((len(self.valid), size))
        for row, values in self._rows.draws(size, seed):
            if self._group[row] >= 0:
                totals[self._group[row]] += self._shares[row] * values
        return ((row, totals[row]) for row in np.flatnonzero(self.valid).tolist())

    @cached_property
    def _sorted(self) -> dict[int, np.ndarray]:
        return {row: np.sort(values) for row, values in self.draws(_JOINT_DRAWS, 0)}

    def points(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        return self._sorted[row], np.full(_JOINT_DRAWS, 1 / _JOINT_DRAWS)


class Stacked(Distributions):
    """The rows of several fits, one after another. Each fit's draws are independent of the rest."""

    def __init__(self, parts: Sequence[Distributions]) -> None:
        self._parts, self.valid = parts, np.concatenate([part.valid for part in parts])
        self._starts = np.cumsum([0, *(len(part.valid) for part in parts)])

    def points(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        at = int(np.searchsorted(self._starts, row, "right")) - 1
        return self._parts[at].points(row - self._starts[at])

    def draws(self, size: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
        for at, part in enumerate(self._parts):
            for row, values in part.draws(size, int(stream(seed, at).integers(2**63))):
                yield self._starts[at] + row, values
