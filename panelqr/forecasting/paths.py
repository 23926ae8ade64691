"""Quantile functions on the whole of (0, 1), for units in the sample and for new ones."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from panelqr.data.fences import FENCE
from panelqr.equations.volatility import Volatility
from panelqr.estimation.fit import Fit
from panelqr.inference.pilot import FAR_SCALE
from panelqr.numerics.tables import SCORES, tabulate

_MOST_DRAWS = 250
# As many rows of a logistic distribution are blended into the residuals' own.
_PRIOR_ROWS = 30


def chosen_draws(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread draws that have unit paths: each one's chain, and its place in the chain."""
    chains, kept = fit.posterior.unit.shape[:2]
    count = min(chains * kept, _MOST_DRAWS)
    chain, place = np.divmod(np.arange(count) * (chains * kept) // count, kept)
    return chain, place * fit.posterior.thin


def central_residuals(fit: Fit) -> np.ndarray:
    """Each sample row's distance from its unit's fitted median, in internal units.

    A far row counts as the furthest ordinary one, so that it cannot widen every forecast.
    """
    panel, posterior, coordinates = fit.design.panel, fit.posterior, fit.coordinates
    middle = posterior.unit_mean[:, np.argmin(np.abs(fit.spec.quantiles - 0.5))]
    with np.errstate(over="ignore"):
        residuals = (panel.y - coordinates.y_centre) / coordinates.y_scale
    residuals = residuals - (coordinates.design(panel.x) * middle[panel.unit]).sum(axis=1)
    residuals -= posterior.shift(panel)
    if coordinates.residual_edge is not None:
        edge = coordinates.residual_edge[panel.unit]
        residuals = np.where(np.abs(residuals) > FENCE * edge, np.sign(residuals) * edge, residuals)
    # The grid need not have a level near the median.
    medians = [np.median(each) for each in np.split(residuals, panel.offsets[1:-1])]
    return residuals - np.array(medians)[panel.unit]


def unit_volatility(fit: Fit, residuals: np.ndarray) -> Volatility:
    """The part of each unit's changing volatility that its regressors do not explain."""
    panel = fit.design.panel
    low, high = np.abs(fit.spec.quantiles - np.array([[0.25], [0.75]])).argmin(axis=1)
    slopes = fit.posterior.unit_mean[:, high] - fit.posterior.unit_mean[:, low]
    x = fit.coordinates.design(panel.x)
    widths, near = (x * slopes[panel.unit]).sum(axis=1), fit.in_box(x).all(axis=1) + 1e-30
    usual = np.bincount(panel.unit, np.abs(widths) * near) / np.bincount(panel.unit, near)
    errors = residuals / np.maximum(widths, usual[panel.unit] / 4 + 1e-9)
    return Volatility.learn(errors, panel.unit, panel.period, panel.n_periods, fit.spec.horizon)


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
    def of(cls, fit: Fit, residuals: np.ndarray) -> "Shape":
        """Pool a fit's central residuals."""
        unit, edge = fit.design.panel.unit, fit.coordinates.residual_edge
        alike = np.ones(fit.design.panel.n_units, dtype=bool)
        if edge is not None:  # A unit of another order of size is not pooled with the rest.
            alike = np.abs(np.log(edge / np.quantile(edge, 0.5, method="lower"))) < np.log(
                FAR_SCALE
            )
        typical, prior = max(np.abs(residuals)[alike[unit]].mean(), 1e-9), 2 * alike + 1e-9
        sizes = (np.bincount(unit, np.abs(residuals)) + prior * typical) / (
            np.bincount(unit) + prior
        )
        logistic = (special.log_ndtr(SCORES) - special.log_ndtr(-SCORES)) / np.log(4)
        share = _PRIOR_ROWS / (_PRIOR_ROWS + len(residuals))
        table = share * logistic + (1 - share) * tabulate(residuals / sizes[unit])
        return cls(table, np.append(sizes, typical), special.ndtri(fit.spec.quantiles))

    def locate(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each score, the column of :meth:`extend` below it, and the way to the next."""
        knots = np.r_[self.table[0], np.interp(self.grid, SCORES, self.table), self.table[-1]]
        place = np.interp(np.interp(scores, SCORES, self.table), knots, np.arange(len(knots)))
        below = np.minimum(place.astype(int), len(knots) - 2)
        return below, place - below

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
