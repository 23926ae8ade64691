"""An absorbed effect at a level that the fit has not seen.

Where new levels keep arriving with time, as years do, each follows its units' level before it by
an AR(1), and those of one period move together as they have done. Any other new level is one more
draw from the distribution of those that were seen.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from panelqr.equations.outlook import PRIOR_PERIODS, Ahead, Outlook, Past, Stream
from panelqr.numerics.averages import mean_product
from panelqr.numerics.spans import spans
from panelqr.numerics.tables import student, tabulate

if TYPE_CHECKING:
    from panelqr.equations.part import Shift

# With fewer degrees of freedom a surprise would have no variance.
_LEAST_DF = 3
# A level is far at this many times the distance from the median that nine in ten keep within.
_FAR, _ENOUGH = 4.0, 10


def _excess(levels: np.ndarray) -> np.ndarray:
    """How far each level lies beyond the furthest ordinary one. That part tells of no new level."""
    away = levels - np.median(levels)
    sizes = np.abs(away)
    edge = sizes[sizes <= _FAR * np.quantile(sizes, 0.9, method="lower")].max()
    return (away - np.clip(away, -edge, edge)) * (len(levels) >= _ENOUGH)


def _together(news: np.ndarray, period: np.ndarray) -> tuple[float, float]:
    """The correlation of levels that arrive in one period, and how many of them count as one."""
    covariance = np.mean([mean_product(each, period) for each in news])
    found = float(np.clip(covariance / max(news.var(), 1e-300), 0, 1))
    return found, 1 + found * float(np.bincount(period)[period].mean() - 1)


def _pairs(
    codes: np.ndarray, unit: np.ndarray, first: np.ndarray, last: np.ndarray, gap: int
) -> np.ndarray:
    """Each level with a wholly later one that a unit had so many rows on, the commonest last."""
    new = (unit[gap:] == unit[:-gap]) & (first[codes[gap:]] > last[codes[:-gap]])
    found = np.column_stack([codes[:-gap], codes[gap:]])[new]
    found, counts = np.unique(found, axis=0, return_counts=True)
    return found[counts.argsort(kind="stable")]


def _latest(
    codes: np.ndarray, unit: np.ndarray, pairs: np.ndarray, last: np.ndarray
) -> dict[int, int]:
    """By unit, the newest level that followed its own, which it misses if it reports late.

    A new unit, -1, has one if only one level is current.
    """
    newest = np.arange(len(last))
    for before, after in pairs[(-last[pairs[:, 0]]).argsort(kind="stable")].tolist():
        newest[before] = newest[after]
    found = dict(zip(unit.tolist(), newest[codes].tolist(), strict=True))
    current = np.unique(codes[last[codes] == last.max()]).tolist()
    return found | {-1: current[0]} if len(current) == 1 else found


class AbsorbedOutlook(Outlook):
    """Surprises are Student-t, which allows for the few levels that their size is learnt from.

    The more levels have arrived, the more those take the shape of their own.
    """

    def __init__(self, part: Shift, past: Past) -> None:
        super().__init__(part, past)
        codes, unit, period = part.codes(past.rows), past.rows.unit, past.rows.period
        seen, values = np.unique(codes), past.draws[part.name][past.chosen]
        self._excess = _excess(values.mean(axis=0))
        values = values - self._excess
        self._seen, self._df = set(seen.tolist()), max(values.shape[1] - 1, _LEAST_DF)
        self._spread = np.sqrt(values.var() * (1 + 2 / values.shape[1]))
        self._latest: dict[int, int] = {}
        self._together, self._shape = 0.0, student(self._df)

        first, last = spans(codes, period, values.shape[1])
        self._lasts, self._ages = float(np.median((last - first)[seen] + 1)), period.max() - last
        # Levels less than a horizon apart share shocks. A short sample has few pairs that far.
        gap = max(min(past.horizon, (np.ptp(period) + 1) // 3), 1)
        pairs = _pairs(codes, unit, first, last, gap)
        if len(pairs) < _LEAST_DF + 2 or 2 * len(np.unique(pairs[:, 1])) < len(seen):
            return
        before, after = values[:, pairs[:, 0]], values[:, pairs[:, 1]]
        away = before - before.mean()
        self._persistence = np.clip((away * after).sum() / max((away**2).sum(), 1e-300), 0, 1)
        self._drift = (after - self._persistence * before).mean()
        news = after - self._persistence * before - self._drift
        self._together, alike = _together(news, first[pairs[:, 1]])
        self._df = max(len(pairs) / alike / max(gap / self._lasts, 1) - 2, _LEAST_DF)
        self._lasts, self._variance = max(self._lasts, gap), news.var() * (1 + 2 / self._df)
        share = self._df / (self._df + PRIOR_PERIODS)
        own = tabulate(news.mean(axis=0) / (news.mean(axis=0).std() + 1e-300))
        self._shape = share * own + (1 - share) * student(self._df)
        successive = pairs if gap == 1 else _pairs(codes, unit, first, last, 1)
        self._latest = _latest(codes, unit, successive, last)

    def _carried(self, row: Ahead) -> np.ndarray:
        """What is left of each innovation up to the row's level. Empty if it follows no other."""
        if row.unit not in self._latest or not len(row.future):
            return np.zeros(0)
        periods = len(row.future) + self._ages[self._latest[row.unit]]
        return self._persistence ** np.arange(np.ceil(periods / self._lasts))

    def _scale(self, row: Ahead) -> float:
        if not len(carried := self._carried(row)):
            return self._spread
        # The second term is the error of the drift and the persistence.
        return np.sqrt(self._variance * (carried @ carried + 2 * carried.sum() ** 2 / self._df))

    def mean(self, row: Ahead) -> np.ndarray:
        if row.code in self._seen:
            return super().mean(row)
        if not len(carried := self._carried(row)):
            return np.full(len(self._past.chosen[0]), -self._excess.mean())
        code = self._latest[row.unit]
        latest = super().mean(row._replace(code=code)) - self._excess[code]
        return self._persistence * carried[-1] * latest + self._drift * carried.sum()

    def tables(self, stream: Stream, size: int, rows: Sequence[Ahead]) -> list[np.ndarray | None]:
        return [None if row.code in self._seen else self._scale(row) * self._shape for row in rows]

    def sample(
        self, stream: Stream, pick: np.ndarray, rows: Sequence[Ahead]
    ) -> Iterator[np.ndarray | float]:
        """Rows of one level share its surprise, and levels that arrive together a part of it."""
        rng, size, usual, shocks = stream(), len(pick), student(self._df), {}
        new = (row for row in rows if row.code not in self._seen)
        arrivals = {row.code: np.ceil(len(row.future) / self._lasts) for row in new}
        shared = {
            when: (rng.standard_normal(size), np.sqrt(rng.chisquare(self._df, size) / self._df))
            for when in sorted(set(arrivals.values()))
        }
        for code, when in sorted(arrivals.items()):
            (common, scale), own = shared[when], rng.normal(0, (1 - self._together) ** 0.5, size)
            drawn = (self._together**0.5 * common + own) / scale
            shocks[code] = np.interp(drawn, usual, self._shape)
        return (self._scale(row) * shocks[row.code] if row.code in shocks else 0.0 for row in rows)
