"""Principal components of values by row, laid out as a table of units by periods with holes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from panelqr.inference.feedback import neighbours

_POWERS, _MOST_FACTORS = 20, 10
# A panel is laid out as a table only if it has this many units and periods, and is this full.
_LEAST_SIDE, _LEAST_FILL = 6, 0.2
EDGE = 1.07  # Unrelated units seldom pass the noise edge by so much.
# Overlapping errors stay dependent after an AR(1). That counts at lags whose autocorrelation is so
# large, and so many standard errors.
_LEAST_ECHO, _SURE, _MOST_OVERLAP = 0.15, 6.0, 60


def leading(table: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values, and their vectors along the table's shorter side."""
    gram = table.T @ table if len(table) >= table.shape[1] else table @ table.T
    values, vectors = linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    return np.sqrt(np.maximum(values, 0)), vectors


def count_above(spectrum: np.ndarray, edge: float) -> int:
    """How many components there are up to the last that passes the edge."""
    return int(np.flatnonzero(spectrum > edge).max(initial=-1)) + 1


def _raised_edge(table: np.ndarray) -> float:
    """How far dependence over time raises the largest singular value of a standardised table.

    It is Silverstein and Choi's (1995) edge, for the spectrum of the clear autocorrelations.
    """
    (units, length), seen = table.shape, (table != 0).astype(float)
    found = np.eye(length // 3 + 1)[0]
    for lag in range(1, min(len(found), _MOST_OVERLAP + 1)):
        sums, pairs = (
            np.einsum("it,it->t", each[:, lag:], each[:, :-lag]) for each in (table, seen)
        )
        mean = sums.sum() / max(pairs.sum(), 1)
        # A shock's products change from period to period, and those of overlapping errors do not.
        sure = abs(sums.sum()) > _SURE * np.linalg.norm(sums - mean * pairs)
        found[lag] = mean * (sure and abs(mean) > _LEAST_ECHO)
    # Overlaps end. What is there at most lags is each unit's own drift, which is a component.
    found[1:] -= max(np.median(found[1 : _MOST_OVERLAP + 1]), 0) * (found[1:] > 0)
    if not found[1:].any():
        return 1.0
    sizes = np.maximum(2 * np.fft.fft(found, length).real - 1, 0)
    points = np.linspace(0.005, 0.995, 199) / sizes.max()
    squares = units / points + (sizes / (1 - np.outer(points, sizes))).sum(axis=1)
    return float(np.sqrt(squares.min()) / (np.sqrt(units) + np.sqrt(length)))


@dataclass(frozen=True)
class Table:
    """The places of rows that are sorted by unit and period."""

    unit: np.ndarray
    period: np.ndarray

    @cached_property
    def columns(self) -> np.ndarray:
        """Each row's, among the periods that have any row."""
        return np.unique(self.period, return_inverse=True)[1]

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later of successive rows."""
        return neighbours(self.unit, self.period, 1)

    @cached_property
    def sides(self) -> tuple[int, int]:
        """How many units and periods there are."""
        return self.unit[-1] + 1, self.columns.max() + 1

    @property
    def full(self) -> bool:
        """Whether it is large enough, and has few enough holes, to show what units share."""
        cells = self.sides[0] * self.sides[1]
        return min(self.sides) >= _LEAST_SIDE and len(self.pairs[1]) >= _LEAST_FILL * cells

    def of(self, values: np.ndarray) -> np.ndarray:
        """Units by periods on the last two axes, with zeros in the holes."""
        table = np.zeros((*values.shape[1:], *self.sides))
        table[..., self.unit, self.columns] = values.T
        return table

    def autocorrelation(self, values: np.ndarray) -> float:
        """Of a column, in all units together."""
        earlier, later = (values[rows] for rows in self.pairs)
        return later @ earlier / max(earlier @ earlier, 1e-300)

    def innovations(self, values: np.ndarray, persistence: float) -> np.ndarray:
        """What an AR(1) leaves of a column. It is zero in a row that follows none."""
        (earlier, later), shocks = self.pairs, np.zeros(len(values))
        shocks[later] = values[later] - persistence * values[earlier]
        return shocks

    def standardised(self, values: np.ndarray, persistence: float) -> np.ndarray:
        """A table of a column's innovations, with each unit and then each period at one size."""
        table = self.of(self.innovations(values, persistence))
        seen = table != 0
        for axis in (1, 0):
            squares = (table**2).sum(axis, keepdims=True)
            table /= np.sqrt((squares + 1e-300) / np.maximum(seen.sum(axis, keepdims=True), 1))
        return table

    def spectrum(self, values: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """A column's largest singular values, each over the most that unrelated units would give.

        That is judged by what the larger ones leave. Persistence and a shared volatility would
        raise them too, so both are taken out first. The column has lost its unit and period means,
        and each unit's fit to any ``factors``, of shape (T, K).
        """
        if not self.full:
            return np.zeros(0)
        # Unit effects and the factors each took a direction, and its persistence with it.
        taken, lost, measured = 1, 1.0, self.autocorrelation(values)
        sides, usual = self.sides, np.ones(self.sides[1])
        if factors is not None:
            factors = factors[np.unique(self.period)]
            frame = np.linalg.qr(factors - factors.mean(axis=0))[0]
            usual -= 1 / sides[1] + (frame**2).sum(axis=1)
            taken, lost = 1 + frame.shape[1], 1 + (frame[1:] * frame[:-1]).sum()
        persistence = min(measured + (lost + 2 * max(measured, 0)) / sides[1], 1)
        table = self.standardised(values, persistence)
        seen = table != 0
        # A period that the factors have fitted closely would otherwise be blown up.
        table *= np.sqrt(np.maximum(usual, 0) / usual.mean())
        found = leading(table, min(_MOST_FACTORS, min(sides) // 3))[0][::-1]
        kept = np.maximum(1 - (taken + np.arange(len(found))[:, None]) / sides, 0.1)
        edge = np.sqrt(kept * [seen.sum(axis=0).max(), seen.sum(axis=1).max()]).sum(axis=1)
        edge *= _raised_edge(table)
        left = 1 - ((found**2).cumsum() - found**2) / max(seen.sum(), 1)
        return found / np.maximum(edge, 1) / np.sqrt(np.maximum(left, 1e-3) / kept.prod(axis=1))


def leading_series(table: sparse.csr_array, count: int) -> np.ndarray:
    """An orthonormal basis for the leading components, as periods by components."""
    vectors = np.random.default_rng(0).standard_normal((table.shape[1], count))
    for _ in range(_POWERS):
        vectors = np.linalg.qr(table.T @ (table @ vectors))[0]
    return vectors
