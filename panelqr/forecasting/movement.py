"""How a unit's distribution after an origin differs from the usual one that was fitted."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from panelqr.equations.moving_scale import MovingScale, shared_signals, typical_size
from panelqr.equations.volatility import Volatility
from panelqr.estimation.fit import Fit
from panelqr.forecasting.carry import Carry
from panelqr.forecasting.centres import Centres
from panelqr.forecasting.copula import tail_dependence
from panelqr.forecasting.origin import Origin
from panelqr.forecasting.paths import Shape, pooled_table
from panelqr.forecasting.scales import standard_errors
from panelqr.numerics.tables import SCORES

# The most that the units' evidence of moving scales adds to the log odds of a factor's.
_MOST_ODDS = 2.0
# The normal scores of a distribution's median, and of the ends of its width.
_MARKS = np.array([-1.0, 0.0, 1.0])


def _reshaping(fit: Fit, usual: Shape, given: Shape) -> np.ndarray:
    """By level and in widths, what takes a typical fitted row to the shape given the scale.

    Fitted quantiles mix calm times with wild ones, so stretching them would count that twice.
    """
    panel, posterior = fit.design.panel, fit.posterior
    x = fit.coordinates.design(panel.x).clip(posterior.lower, posterior.upper)
    means = np.add.reduceat(x, panel.offsets[:-1]) / np.diff(panel.offsets)[:, None]
    curves = usual.extend(np.einsum("ilk,ik->il", posterior.unit_mean[:], means), -1)
    low, median, high = usual.locate(_MARKS).on(curves).T[:, :, None]
    shares = np.diff(panel.offsets) / posterior.relative_scale
    fitted = shares @ (curves[:, 1:-1] - median) / (shares @ (high - low))
    wanted = np.interp(given.grid, SCORES, given.table) - np.interp(0, SCORES, given.table)
    return wanted / np.ptp(np.interp(_MARKS, SCORES, usual.table)) - fitted


class Movement:
    """What the residuals known at an origin say of the units' scales, centres and shape.

    Attributes
    ----------
    shape : Shape
        What quantile functions follow off the grid.
    shared, log_odds
        What that tells of the factors' scales, as ``Past`` takes it.
    df : float
        The degrees of freedom of the copula between units.
    """

    def __init__(self, fit: Fit, origin: Origin, moving: Collection[str]) -> None:
        self.shape, self.log_odds, self.df = Shape.of(fit, origin), 0.0, np.inf
        self.shared: np.ndarray | None = None
        self._scale: Volatility | MovingScale | None = None
        self._centres: Centres | None = None
        self._reshaping: np.ndarray | None = None
        self._carry: Carry | None = None
        if not moving:
            return
        if fit.spec.moving_scale and "units" in moving:
            self._carry = Carry(origin, self.shape.sizes, max(fit.spec.horizon, 1))
            origin = self._carry.news
        panel, spec, errors = origin.panel, fit.spec, standard_errors(fit, origin)
        rows = errors, panel.unit, panel.period
        if not spec.moving_scale:
            if "units" in moving:
                self._scale = Volatility.learn(*rows, panel.n_periods, spec.horizon)
            return
        self.shared = shared_signals(errors, panel.period, panel.n_periods)
        scale = MovingScale.learn(*rows, self.shared, spec.horizon)
        self.log_odds = float(np.clip(scale.evidence, -_MOST_ODDS, _MOST_ODDS))
        if "units" in moving:
            self._scale, self.df = scale, tail_dependence(errors / scale.fitted, panel.period)
            if scale.latest:
                self._scale = scale.converging(*rows, self.shape.sizes)
                self._centres = Centres(fit, origin, self.shape.sizes[panel.unit] * scale.fitted)
                errors = errors / typical_size(errors)
                usual, self.shape = (
                    replace(self.shape, table=pooled_table(errors / by)) for by in (1, scale.fitted)
                )
                self._reshaping = _reshaping(fit, usual, self.shape)

    def curves(self, quantiles: np.ndarray, unit: int, steps: int) -> np.ndarray:
        """Draws of a row's quantiles, so many periods after the origin, as extended curves."""
        curves = self.shape.extend(quantiles, unit)
        if self._scale is None or unit < 0 or not steps:
            return curves
        low, median, high = self.shape.locate(_MARKS).on(curves).T[:, :, None]
        if self._reshaping is not None:
            curves = self.shape.extend(quantiles + (high - low).mean() * self._reshaping, unit)
        carried, size = self._carry.ahead(unit, steps) if self._carry else (0.0, 1.0)
        spread = (curves - median) * self._scale.multiplier(unit, steps)
        move = self._centres.move(unit, steps) if self._centres else 0.0
        return median + carried + size * (spread + move)
