"""What is known when a forecast is made: all the sample's outcomes, or those before some period.

The coefficients always come from the whole sample.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from panelqr.data import Panel
from panelqr.data.fences import FENCE, unit_medians
from panelqr.equations.factor import Factor
from panelqr.equations.shifts import drawn_shifts
from panelqr.estimation.fit import Fit
from panelqr.numerics.levels import middle_level

# A residual counts by its sign from so many of its unit's scales on.
_HUBER, _ROUNDS = 1.0, 8


@dataclass(frozen=True)
class Origin:
    """The rows whose outcomes are known, and what they say.

    Attributes
    ----------
    panel : Panel
        Those rows. Its calendar ends where the knowledge does, and a unit may have none.
    residuals : ndarray of shape (n,)
        Each one's distance from its unit's fitted median, in internal units.
    filtered : dict
        Each factor's path and the SD of its last value, where the posterior's would know too much.
    """

    panel: Panel
    residuals: np.ndarray
    filtered: dict[str, tuple[np.ndarray, float]] = field(default_factory=dict)


def _unshifted(fit: Fit) -> np.ndarray:
    """The outcomes less what the terms add at the level nearest the median."""
    panel, coordinates = fit.design.panel, fit.coordinates
    paths = fit.posterior.unit_mean[:, middle_level(fit.spec.quantiles)]
    with np.errstate(over="ignore"):
        outcomes = (panel.y - coordinates.y_centre) / coordinates.y_scale
    return outcomes - (coordinates.design(panel.x) * paths[panel.unit]).sum(axis=1)


def _central(fit: Fit, unit: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A far row counts as the furthest ordinary one, so that it cannot widen every forecast."""
    if fit.coordinates.residual_edge is not None:
        edge = fit.coordinates.residual_edge[unit]
        residuals = np.where(np.abs(residuals) > FENCE * edge, np.sign(residuals) * edge, residuals)
    # The grid need not have a level near the median.
    return residuals - unit_medians(residuals, unit)[np.unique(unit, return_inverse=True)[1]]


def sample_end(fit: Fit) -> Origin:
    """The origin after the whole sample."""
    panel = fit.design.panel
    return Origin(panel, _central(fit, panel.unit, _unshifted(fit) - fit.posterior.shift(panel)))


class Earlier:
    """The origins within a sample. A robust Kalman filter takes the posterior's factors' place."""

    def __init__(self, fit: Fit) -> None:
        self._fit, posterior = fit, fit.posterior
        self._factors = [part for part in posterior.shifts if isinstance(part, Factor)]
        others = [part for part in posterior.shifts if part not in self._factors]
        self._errors = _unshifted(fit) - drawn_shifts(others, posterior.arrays, fit.design.panel)
        self._loadings = np.ones((fit.design.panel.n_units, len(self._factors)))
        self._loadings *= posterior.arrays.get("loadings_mean", 1.0)

    def _means(self, name: str) -> np.ndarray:
        draws = self._fit.posterior.arrays
        return np.array([draws[part.key(name)].mean(axis=(0, 1)) for part in self._factors])

    @cached_property
    def _filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """Each factor's mean and SD in each period, given the outcomes up to it."""
        fit, panel, count = self._fit, self._fit.design.panel, len(self._factors)
        means, sds = np.zeros((2, panel.n_periods, count))
        if not count:
            return means, sds
        dynamics, level, scale, df = map(
            self._means, ("dynamics", "factor_level", "innovation_scale", "innovation_df")
        )
        persistence, df = dynamics[:, 0], np.minimum(df, 1e9)
        pushes = fit.posterior.drivers @ dynamics[:, 1:].T - (1 - persistence) * level
        widths = fit.posterior.relative_scale[panel.unit]
        levels = fit.spec.quantiles
        given = np.transpose([fit.posterior.arrays[k.key("factor_given")] for k in self._factors])
        errors = self._errors - (self._loadings[panel.unit] * given[panel.period]).sum(axis=1)
        errors = errors / widths + special.ndtri(levels[middle_level(levels)])
        errors, loadings = errors.clip(-1e30, 1e30), self._loadings[panel.unit] / widths[:, None]
        order = np.argsort(panel.period, kind="stable")
        periods = np.split(order, np.searchsorted(panel.period[order], np.arange(1, len(means))))
        state, covariance = np.zeros(count), np.diag(100 * scale**2)
        for now, rows in enumerate(periods):
            expected = persistence * state + pushes[now] if now else state
            carried = covariance * np.outer(persistence, persistence)
            state, x, y = expected, loadings[rows], errors[rows]
            for number in range(_ROUNDS):
                # A large move is a draw from the Student-t's tail, and is not shrunk as much.
                wider = (df + ((state - expected) / scale) ** 2) / (df + 1) if number else 1.0
                covariance = carried + np.diag(wider * scale**2)
                if len(rows):
                    sizes = np.abs(y - x @ state)
                    weighted = x.T / np.maximum(sizes / max(_HUBER, np.median(sizes)), 1)
                    covariance = np.linalg.inv(np.linalg.inv(covariance) + weighted @ x)
                    state = expected + covariance @ weighted @ (y - x @ expected)
            means[now], sds[now] = state, np.sqrt(covariance.diagonal())
        return means + given, sds

    def before(self, end: int) -> Origin:
        """What the outcomes of the first ``end`` periods say."""
        panel, (means, sds) = self._fit.design.panel, self._filtered
        known = panel.period < end
        rows = {
            name: getattr(panel, name)[known]
            for name in ("y", "x", "unit", "period", "weights", "effects")
        }
        offsets = np.searchsorted(rows["unit"], np.arange(panel.n_units + 1))
        panel = replace(panel, **rows, offsets=offsets, n_periods=end, drivers=None, clusters={})
        shifts = (self._loadings[panel.unit] * means[panel.period]).sum(axis=1)
        filtered = {
            part.name: (means[:end, k], sds[end - 1, k]) for k, part in enumerate(self._factors)
        }
        return Origin(
            panel, _central(self._fit, panel.unit, self._errors[known] - shifts), filtered
        )
