"""The part of a term that is made of shocks to many units, and that the errors may share too.

A trace of such a shock in the errors can be too faint to fit or to test for, and still bias the
slope. So the step is made blind to that part, as it is to period effects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from panelqr.inference.components import Table, count_above, leading, leading_series
from panelqr.inference.feedback import demean
from panelqr.samplers import Target

# A component counts from the edge of noise on. A shock just short of that still biases a slope, so
# the first counts sooner, where the panel has so many units and periods to pay for it.
_EDGE, _FIRST_EDGE, _CHEAP_SIDE = 1.0, 0.95, 15
# A component is the factors' if they explain this much more of both its sides than chance would.
_ALIKE = 0.15
# The part goes whole up to the first share of a term, at over four times the standard error. From
# the second on it stays, as for a shift-share. In between, its say in the slope grows evenly.
_GOES, _STAYS = 0.95, 0.99
_MOST_FILLS, _FILLED = 100, 1e-6
# A component that stands out so far distorts the scales by which the others are judged.
_LOUD = 1.2


class Shared(NamedTuple):
    """A term's part.

    Attributes
    ----------
    values : ndarray of shape (n,)
        By row.
    ridge : float
        What holds its coefficient, as a share of its rows' weight.
    left_out : float
        The share of the term, net of the factors, that its slope then does not use.
    """

    values: np.ndarray
    ridge: float
    left_out: float


@dataclass(frozen=True)
class Term:
    """A column less its unit and period means, each unit's rows multiplied by its weight."""

    table: Table
    values: np.ndarray
    weights: np.ndarray

    def _completed(self, count: int) -> Any:
        """As a table, its holes filled from the means and some components.

        Zeros would bend the components, and pass part of a shock for the term's own variation.
        """
        table, values = self.table, self.values
        if not table.full:
            return sparse.csr_array((values, (table.unit, table.columns)), table.sides)
        cells, holes = table.of(values), table.of(np.ones(len(values))) == 0
        along = self.weights / np.linalg.norm(self.weights)
        for _ in range(_MOST_FILLS * holes.any()):
            cells -= np.outer(along, along @ cells)
            cells -= cells.mean(axis=1, keepdims=True)
            sizes, vectors = leading(cells, count)
            # Each is shrunk by its share of noise, or its holes could grow without end.
            noise = ((cells**2).sum() - sizes @ sizes) / (min(cells.shape) - count)
            vectors = vectors * np.sqrt(np.maximum(1 - noise / (sizes**2 + 1e-300), 0))
            tall = len(cells) >= cells.shape[1]
            fitted = cells @ vectors @ vectors.T if tall else vectors @ (vectors.T @ cells)
            change = (fitted - cells)[holes]
            if change @ change < _FILLED * (values @ values):
                break
            cells[holes] += change
        return cells

    def components(self, count: int) -> tuple[Any, np.ndarray, np.ndarray]:
        """The table, and its leading components by unit, at their sizes, and by period."""
        cells = self._completed(count)
        series = leading_series(cells, count)
        by_unit, sizes, turn = np.linalg.svd(cells @ series, full_matrices=False)
        return cells, by_unit * sizes, series @ turn.T

    def rows(self, by_unit: np.ndarray, by_period: np.ndarray) -> np.ndarray:
        """The sum of some components."""
        return np.einsum("nk,nk->n", by_unit[self.table.unit], by_period[self.table.columns])

    @cached_property
    def count(self) -> int:
        """How many components stand out from noise."""
        spectrum = self.table.spectrum(self.values)
        most, taken = len(spectrum), 0
        while taken < most and spectrum[0] > _LOUD:
            taken += 1
            _, by_unit, by_period = self.components(taken)
            rest = self.values - self.rows(by_unit, by_period)
            if rest @ rest < (1 - _STAYS) * (self.values @ self.values):
                return taken
            spectrum = Table(self.table.unit, self.table.columns).spectrum(rest, by_period)
        first = bool(not taken and min(self.table.sides) >= _CHEAP_SIDE)
        more = max(count_above(spectrum, _EDGE), count_above(spectrum[:1], _FIRST_EDGE) * first)
        return min(taken + more, most)


def shared_part(
    term: Term, factors: np.ndarray, loadings: np.ndarray, sure: int = 0
) -> Shared | None:
    """The sum of a term's first ``sure`` components, and of those that resemble several factors.

    The errors of factors and loadings multiply, and the product stays in the residuals and in what
    the fit leaves of the term.
    """
    count = max(factors.shape[1] * (factors.shape[1] > 1), sure)
    if not count:
        return None
    (cells, *sides), weights = term.components(count), term.weights[:, None]
    factors, sizes = factors[np.unique(term.table.period)], (sides[0] ** 2).sum(axis=0)
    loadings = weights * (loadings - np.average(loadings, axis=0, weights=term.weights**2))
    frames = [np.linalg.qr(each)[0] for each in (loadings, factors - factors.mean(axis=0))]
    chosen, costs = np.ones(count, bool), sizes
    for side, frame, size in zip(sides, frames, (sizes + 1e-300, 1), strict=True):
        left = 1 - ((frame.T @ side) ** 2).sum(axis=0) / size
        chosen &= left < (1 - _ALIKE) * (1 - frame.shape[1] / (len(frame) - 1))
        costs = costs * left
    chosen[:sure] = True
    across, over = cells.T @ frames[0], cells @ frames[1]
    fitted = (across**2).sum() + (over**2).sum() - ((frames[0].T @ over) ** 2).sum()
    cost, rest = costs @ chosen, (cells**2).sum() - fitted
    if not 0 < cost < _STAYS * rest:
        return None
    share = cost / rest
    say = max(share - _GOES, 0) / (_STAYS - _GOES)
    ridge = say / (1 - say) * (1 - share) * cost / (sizes @ chosen)
    return Shared(term.rows(sides[0] * chosen / weights, sides[1]), ridge, share * (1 - say))


def _term(target: Target, groups: list[np.ndarray], table: Table, k: int) -> Term:
    """With units at one size, or the noise of the wildest would pass for shocks."""
    values = target.boxed_x[:, [k]]
    squares = demean(values, groups[:1], target.weights)[:, 0] ** 2
    weights = (
        (np.bincount(target.unit, squares) + squares.mean()) / np.diff(target.offsets)
    ) ** -0.5
    rows = weights[target.unit]
    return Term(table, demean(values, groups, rows**2)[:, 0] * rows, weights)


def shared_parts(
    target: Target, groups: list[np.ndarray], loaded: tuple[np.ndarray, ...], terms: np.ndarray
) -> Iterator[tuple[int, Shared]]:
    """Those of some terms that have one. ``groups`` has the codes of units and other effects."""
    table = Table(target.unit, target.period)
    for k in terms.tolist():
        if (key := ("term", k)) not in target.scratch:  # The weights may be found twice.
            target.scratch[key] = _term(target, groups, table, k)
        term = target.scratch[key]
        # What units share in a term that seldom changes, as a law, is the comparison that is meant.
        changing = np.count_nonzero(np.diff(target.boxed_x[:, k])) > len(target.y) / 2
        if part := shared_part(term, loaded[0], loaded[1], term.count if changing else 0):
            yield k, part
