"""Quantile functions on the whole of (0, 1), for units in the sample and for new ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from panelqr.data.fences import FAR_SCALE
from panelqr.estimation.fit import Fit
from panelqr.forecasting.origin import Origin
from panelqr.numerics.tables import SCORES, tabulate

_MOST_DRAWS = 250
# As many rows of a logistic distribution are blended into the residuals' own.
_PRIOR_ROWS = 30


def pooled_table(errors: np.ndarray) -> np.ndarray:
    """The quantiles at ``SCORES`` of errors whose typical size is 1."""
    logistic = (special.log_ndtr(SCORES) - special.log_ndtr(-SCORES)) / np.log(4)
    share = _PRIOR_ROWS / (_PRIOR_ROWS + len(errors))
    return share * logistic + (1 - share) * tabulate(errors)


def chosen_draws(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread draws that have unit paths: each one's chain, and its place in the chain."""
    chains, kept = fit.posterior.unit.shape[:2]
    count = min(chains * kept, _MOST_DRAWS)
    chain, place = np.divmod(np.arange(count) * (chains * kept) // count, kept)
    return chain, place * fit.posterior.thin


class Places(NamedTuple):
    """Points on an extended curve: the column below each, and the way to the next."""

    below: np.ndarray
    way: np.ndarray

    def on(self, curves: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The values of every curve at every point, or of one curve for each point."""
        return (1 - self.way) * curves[which, self.below] + self.way * curves[which, self.below + 1]


@dataclass(frozen=True)
class Shape:
    """The residuals' pooled distribution, which a quantile function follows off the grid.

    Attributes
    ----------
    table : ndarray
        The quantiles at ``SCORES`` of the residuals, each divided by its unit's size.
    sizes : ndarray of shape (N + 1,)
        Each unit's mean absolute residual, and last that of a typical unit.
    grid : ndarray of shape (L,)
        The normal scores of the fit's levels.
    """

    table: np.ndarray
    sizes: np.ndarray
    grid: np.ndarray

    @classmethod
    def of(cls, fit: Fit, origin: Origin) -> "Shape":
        """Pool the residuals that are known at an origin."""
        unit, residuals, edge = origin.panel.unit, origin.residuals, fit.coordinates.residual_edge
        alike = np.ones(fit.design.panel.n_units, dtype=bool)
        if edge is not None:  # A unit of another order of size is not pooled with the rest.
            alike = np.abs(np.log(edge / np.quantile(edge, 0.5, method="lower"))) < np.log(
                FAR_SCALE
            )
        pooled = np.abs(residuals)[alike[unit]] if alike[unit].any() else np.ones(1)
        typical, prior = max(pooled.mean(), 1e-9), 2 * alike + 1e-9
        totals = np.bincount(unit, np.abs(residuals), len(alike))
        sizes = (totals + prior * typical) / (np.diff(origin.panel.offsets) + prior)
        table = pooled_table(residuals / sizes[unit])
        return cls(table, np.append(sizes, typical), special.ndtri(fit.spec.quantiles))

    def locate(self, scores: np.ndarray) -> Places:
        """Where some normal scores lie among the columns of :meth:`extend`."""
        knots = np.r_[self.table[0], np.interp(self.grid, SCORES, self.table), self.table[-1]]
        place = np.interp(np.interp(scores, SCORES, self.table), knots, np.arange(len(knots)))
        below = np.minimum(place.astype(int), len(knots) - 2)
        return Places(below, place - below)

    def extend(self, quantiles: np.ndarray, unit: int) -> np.ndarray:
        """Sort draws of one row's quantiles, and add a column for each end of ``SCORES``."""
        quantiles, at = np.sort(quantiles, axis=1), np.interp(self.grid, SCORES, self.table)
        low = min(int(np.searchsorted(self.grid, self.grid[0] + 1)), len(at) - 1)
        high = max(int(np.searchsorted(self.grid, self.grid[-1] - 1, "right")) - 1, 0)
        # A tail is as wide as the outer part of the grid says. One level, or a few close
        # together, say little, and then the unit's residuals decide.
        rise = quantiles[:, [low, -1]] - quantiles[:, [0, high]] + 0.1 * self.sizes[unit]
        slope = rise / (at[[low, -1]] - at[[0, high]] + 0.1)
        ends = quantiles[:, [0, -1]] + slope * (self.table[[0, -1]] - at[[0, -1]])
        return np.column_stack([ends[:, 0], quantiles, ends[:, 1]])


def new_unit_paths(
    rng: np.random.Generator, fit: Fit, chain: np.ndarray, draw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A new unit's paths for each draw, then their mirror images: (2 S, L, p).

    With them comes the sample's unit that each is like, in its scale and its loadings.
    """
    posterior = fit.posterior
    coefficients = posterior.coefficients[chain, draw]
    level = posterior.basis[:, :1] * coefficients[:, None, :, 0]
    shape = posterior.basis @ coefficients.swapaxes(1, 2) - level
    varying = posterior.varying_terms
    white = rng.standard_normal(shape[..., varying].shape)
    deviations = white @ np.linalg.cholesky(posterior.covariance[chain, draw]).swapaxes(1, 2)
    # Rounding the length scales to 5% lets draws share a factorisation.
    rounded = np.round(np.log(posterior.length_scale[chain, draw]), 1)
    for log_length in np.unique(rounded):
        matrix = fit.spec.kernel.matrix(posterior.positions, float(np.exp(log_length)))
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        which, term = np.nonzero(rounded == log_length)
        deviations[which, :, term] = deviations[which, :, term] @ root
    like = rng.permutation(max(len(chain), len(posterior.relative_scale)))[: len(chain)]
    like %= len(posterior.relative_scale)
    shape[..., varying] *= posterior.relative_scale[like, None, None]
    deviations *= posterior.spread[like, None, None]
    paths = np.concatenate([level + shape] * 2)
    paths[..., varying] += np.concatenate([deviations, -deviations])
    return paths, np.tile(like, 2)
