"""Quantile crossing: the paper's bound, and how often the draws do cross."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks, limits
from panelqr.estimation.fit import Fit
from panelqr.exceptions import ExtrapolationWarning, PanelQRWarning, warn
from panelqr.priors.noncrossing import box_margin
from panelqr.results.intervals import chunks, pooled
from panelqr.results.levels import level_weights
from panelqr.results.selection import unit_positions


def _pairs(grid: np.ndarray, quantiles: Any) -> tuple[np.ndarray, pd.MultiIndex]:
    """The places of the levels to compare, and a label for each adjacent pair."""
    places = set(range(len(grid))) if quantiles is None else set()
    for tau in (
        () if quantiles is None else limits.one_or_more(quantiles, limits.MAX_LEVELS, "levels")
    ):
        weights = level_weights(grid, tau)
        if weights.max() < 1:
            near = grid[weights > 0].tolist()
            raise ValueError(f"Crossing is judged at fitted levels. Nearest to {tau:g} are {near}.")
        places.add(int(weights.argmax()))
    if len(places) < 2:
        raise ValueError("Crossing needs at least two quantile levels.")
    chosen = np.array(sorted(places))
    pairs = [grid[chosen[:-1]], grid[chosen[1:]]]
    return chosen, pd.MultiIndex.from_arrays(pairs, names=["tau", "next_tau"])


def box_note(fit: Fit) -> list[str]:
    """A note if noncrossing is imposed on less than the regressors' whole range."""
    outside = ~fit.in_box(fit.coordinates.design(fit.design.panel.x))
    if not outside.any():
        return []
    k = int(outside.sum(axis=0).argmax())
    low, high = fit.coordinates.scaling.summary[:2, k]
    return [
        f"{outside.any(axis=1).sum():,} row(s) have a regressor far from the rest, as with "
        f"{fit.design.terms[k]} outside {low:.4g} to {high:.4g}. They are fitted with a bounded "
        "pull, and noncrossing and its bound do not reach them."
    ]


def crossing_bound(fit: Fit, quantiles: Any, entity: Any) -> pd.DataFrame:
    """The posterior mean of ``q exp(-m^2 / (2 q^2 nu^2))`` by pair of levels; q terms vary."""
    posterior, (places, index) = fit.posterior, _pairs(fit.spec.quantiles, quantiles)
    for note in box_note(fit):
        remedy = "crossing_probability(where='sample') covers every row."
        warn(f"{note} {remedy}", ExtrapolationWarning)
    varying, common = posterior.varying_terms, posterior.common_terms
    lower, upper, size = posterior.lower[varying], posterior.upper[varying], len(varying)
    # The theorem is for covariates in [0, 1]: these are the coefficients on the box so rescaled.
    to_box = np.diag(upper - lower)
    to_box[0] = lower
    # A unit's margin in the varying terms grows with its scale, and its deviation with its spread.
    members = unit_positions(fit.design, entity)
    scale, spread = posterior.relative_scale[members], posterior.spread[members]
    ratios = np.unique(np.c_[scale / spread, 1 / spread], axis=0)[: None if len(common) else 1]
    rises, gaps = np.diff(posterior.basis[places], axis=0), np.diff(posterior.positions[places])
    coefficients, covariance = pooled(posterior.coefficients), pooled(posterior.covariance)
    length_scale = pooled(posterior.length_scale)
    margins, bounds = np.empty((2, len(coefficients), len(gaps)))
    for part in chunks(len(coefficients), len(gaps) * max(size**2, len(ratios))):
        steps = rises @ coefficients[part].swapaxes(1, 2)
        parts = [
            box_margin(steps[..., terms], posterior.lower[terms], posterior.upper[terms])
            for terms in (varying, common)
        ]
        margin, least = sum(parts), (np.stack(parts, axis=-1) @ ratios.T).min(axis=-1)
        distance = gaps[:, None] / length_scale[part, None]
        correlation = fit.spec.kernel.correlation(distance.reshape(-1, size))
        step_sd = np.sqrt(2 * np.maximum(1 - np.reshape(correlation, distance.shape), 0))
        loads = to_box * step_sd[:, :, None]
        variance = ((loads @ covariance[part, None]) * loads).sum(axis=-1).max(axis=-1)
        exponent = (np.maximum(least, 0) / size) ** 2 / (2 * np.maximum(variance, 1e-200))
        margins[part], bounds[part] = margin, size * np.exp(-exponent)
    bound = bounds.mean(axis=0)
    margin = fit.coordinates.y_scale * margins.mean(axis=0)
    return pd.DataFrame({"margin": margin, "bound": bound, "informative": bound < 1}, index)


def beside(bound: pd.DataFrame, probability: pd.Series) -> pd.DataFrame:
    """The bound with the fitted units' probability, which the theorem does not cover."""
    excess = probability - bound["bound"]
    if excess.max() > 0:
        low, high = excess.idxmax()
        warn(
            f"Between levels {low:g} and {high:g} the fitted units cross more often than the "
            "bound, which is for a unit drawn afresh from the hierarchy. Report the column "
            "'probability', or use rearrange().",
            PanelQRWarning,
        )
    return bound.assign(probability=probability)


def crossing_probability(fit: Fit, quantiles: Any, entity: Any, where: str) -> pd.Series:
    """The share of draws and units whose quantiles cross, for each pair of levels."""
    _checks.one_of("where", where, ("box", "sample"))
    posterior, (places, index) = fit.posterior, _pairs(fit.spec.quantiles, quantiles)
    units, members = pooled(posterior.unit), unit_positions(fit.design, entity)
    crossed = np.zeros(len(index))
    if where == "box":
        for part in chunks(len(members), units[:, 0].size):
            steps = np.diff(units[:, members[part]][:, :, places], axis=2)
            crossed += (box_margin(steps, posterior.lower, posterior.upper) < 0).sum(axis=(0, 1))
        return pd.Series(crossed / (len(units) * len(members)), index, name="probability")
    panel = fit.design.panel
    x, rows = fit.coordinates.design(panel.x), np.diff(panel.offsets)[members].sum()
    for unit in members:
        own = x[panel.offsets[unit] : panel.offsets[unit + 1]]
        steps = np.diff(units[:, unit, places], axis=1)
        for part in chunks(len(steps), len(index) * len(own)):
            crossed += (steps[part] @ own.T < 0).sum(axis=(0, 2))
    return pd.Series(crossed / (len(units) * rows), index, name="probability")
