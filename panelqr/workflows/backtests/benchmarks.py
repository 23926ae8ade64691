"""Simple quantile forecasts to score a model against. None uses a factor."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse

from panelqr.data import Design, Panel, Rows
from panelqr.workflows.backtests.garch import Garch
from panelqr.workflows.backtests.simplex import solve

Fitted = Callable[[Design, Rows], np.ndarray]
"""From what is known at an origin, and its m rows, their quantiles: (m, L), NaN if it has none."""


def _regress(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, unit: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Common slopes and an intercept for each unit. A slope that is not identified is zero."""
    counts, slopes = np.bincount(unit), x[:, 1:]
    dummies = sparse.csr_array((np.ones(len(y)), (np.arange(len(y)), unit)))
    means = dummies.T @ slopes / counts[:, None]
    within = slopes - means[unit]
    size = np.linalg.norm(within, axis=0)
    kept = np.flatnonzero(size > 1e-12 * np.linalg.norm(slopes, axis=0))
    if len(kept):
        # Without pivoting, it is the later of two collinear terms that goes.
        triangle = linalg.qr(within[:, kept] / size[kept], mode="r")[0]
        kept = kept[np.flatnonzero(np.abs(triangle.diagonal()) > 1e-8)]
    width = size[kept] / np.sqrt(len(y))
    design = sparse.hstack([dummies, sparse.csr_array(within[:, kept] / width)], format="csr")
    centre = np.median(y)
    scale = np.abs(y - centre).mean() or 1.0
    solved = scale * solve(design, (y - centre) / scale, weights / weights.mean(), levels)
    coefficients = np.zeros((len(counts), len(levels), x.shape[1]))
    coefficients[:, :, kept + 1] = solved[:, len(counts) :] / width
    shifts = means @ coefficients[0, :, 1:].T
    coefficients[:, :, 0] = centre + solved[:, : len(counts)].T - shifts
    return coefficients


def unit_qr(panel: Panel, levels: np.ndarray) -> np.ndarray:
    """A separate quantile regression for each unit that has more rows than coefficients."""
    coefficients = np.full((panel.n_units, len(levels), panel.x.shape[1]), np.nan)
    for unit in np.flatnonzero(np.diff(panel.offsets) > panel.x.shape[1]):
        rows = slice(*panel.offsets[unit : unit + 2])
        one = panel.unit[rows] - unit
        coefficients[unit] = _regress(
            panel.x[rows], panel.y[rows], panel.weights[rows], one, levels
        )
    return coefficients


def pooled_qr(panel: Panel, levels: np.ndarray) -> np.ndarray:
    """One quantile regression with common slopes and unit fixed effects."""
    return _regress(panel.x, panel.y, panel.weights, panel.unit, levels)


def historical(panel: Panel, levels: np.ndarray) -> np.ndarray:
    """Each unit's sample quantiles, interpolated as by :func:`numpy.quantile`."""
    coefficients = np.zeros((panel.n_units, len(levels), panel.x.shape[1]))
    coefficients[:, :, 0] = [np.quantile(y, levels) for y in np.split(panel.y, panel.offsets[1:-1])]
    return coefficients


def _linear(
    method: Callable[[Panel, np.ndarray], np.ndarray], trained: Design, levels: np.ndarray
) -> Fitted:
    """A forecaster from each unit's coefficients (N, L, p). An unseen unit has no forecast."""
    coefficients = method(trained.panel, levels)

    def forecast(known: Design, rows: Rows) -> np.ndarray:
        quantiles = np.einsum("mlp,mp->ml", coefficients[rows.unit], rows.x)
        return np.where(rows.unit[:, None] < 0, np.nan, quantiles)

    return forecast


BENCHMARKS: dict[str, Callable[[Design, np.ndarray], Fitted]] = {
    "unit_qr": partial(_linear, unit_qr),
    "historical": partial(_linear, historical),
    "pooled_qr": partial(_linear, pooled_qr),
    "garch": Garch,
}
