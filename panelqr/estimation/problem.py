"""Joining a panel to its settings: the posterior that the samplers are given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from panelqr.data import Design, Panel, fences
from panelqr.equations.kernel_roots import factorise
from panelqr.equations.smoothed_loss import remote_scales
from panelqr.estimation.common import common_terms
from panelqr.estimation.coordinates import Coordinates
from panelqr.estimation.moving import calm_weights
from panelqr.estimation.outcomes import bounded_loss, hold
from panelqr.estimation.regressors import standardise
from panelqr.estimation.shocks import effect_sd, first_fit, loadings_prior
from panelqr.inference.pilot import Pilot
from panelqr.inference.tempering import level_shares, tempering_powers
from panelqr.priors import FactorPrior, PopulationPrior
from panelqr.priors.bases import Expansion, expand, level_positions
from panelqr.priors.noncrossing import Cone
from panelqr.samplers import Target
from panelqr.specification import Specification

# Units of larger scale may differ more. The square root is halfway between not at all and in step.
_SPREAD_POWER = 0.5


@dataclass(frozen=True)
class Problem:
    """A target, with what is needed to start its chains and to read its draws.

    ``from_standard`` takes coefficients of the standardised design, which the pilot uses, to
    internal ones. ``held`` marks the rows whose outcome the target holds nearer than it is.
    """

    target: Target
    pilot: Pilot
    coordinates: Coordinates
    positions: np.ndarray
    from_standard: np.ndarray
    held: np.ndarray


def slope_signs(design: Design, noncrossing: str | dict[str, int]) -> np.ndarray:
    """The way in which each coefficient must move with the level: +1, -1, or 0 for either."""
    signs = np.zeros(len(design.terms))
    signs[1:] = noncrossing == "componentwise"
    columns = {name: [k] for k, name in enumerate(design.terms)} | dict(design.term_columns)
    columns.pop("Intercept", None)
    for term, sign in noncrossing.items() if isinstance(noncrossing, dict) else ():
        if term not in columns:
            raise ValueError(f"noncrossing names {term!r}. The slopes are {list(columns)}.")
        signs[columns[term]] = sign
    return signs


def _standard_drivers(values: np.ndarray, resistant: bool) -> tuple[np.ndarray, ...]:
    """Standardise the drivers, and interpolate them over periods in which they are unknown.

    A far value counts as the furthest ordinary one. The innovation takes up whatever else it does.
    """
    usual = values.copy()
    for column in usual.T if resistant else ():
        column[~fences.inside(column)] = np.nan
    centre, scale = np.nanmean(usual, axis=0), np.nanstd(usual, axis=0)
    scale = np.where(scale > 0, scale, 1.0)
    values = np.clip(values, np.nanmin(usual, axis=0), np.nanmax(usual, axis=0))
    filled, periods = (values - centre) / scale, np.arange(len(values))
    for column in filled.T:
        known = ~np.isnan(column)
        column[:] = np.interp(periods, periods[known], column[known])
    return filled, centre, scale


def _population_prior(
    prior: PopulationPrior, expansion: Expansion, units: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    back, size = np.linalg.inv(expansion.to_basis), len(expansion.to_basis)
    means, precisions = [], []
    for term, unit in enumerate(units):
        mean, covariance = (np.asarray(m, float) for m in prior.moments(size, term, reach[term]))
        shaped = mean.shape == (size,) and covariance.shape == (size, size)
        if not (shaped and np.isfinite(mean).all() and np.linalg.eigvalsh(covariance)[0] > 0):
            raise ValueError(
                f"{type(prior).__name__}.moments must return a mean of length {size} and a "
                f"positive definite {size} x {size} covariance."
            )
        means.append(unit * back @ mean)
        precision = np.linalg.inv(unit**2 * back @ covariance @ back.T)
        precisions.append((precision + precision.T) / 2)
    return np.array(means), linalg.block_diag(*precisions)


def _precision(spec: Specification, x: np.ndarray, signal: float) -> type:
    """Float32 where it saves time, and where its rounding is small beside the prior's precision."""
    if spec.dtype != "auto":
        return np.dtype(spec.dtype).type
    gentle = spec.center and spec.tempering is True and np.linalg.cond(x.T @ x) < 1e4
    large = len(x) * len(spec.quantiles) > 20_000
    return np.float32 if gentle and large and signal < 1e3 else np.float64


def _likelihood(
    spec: Specification, panel: Panel, pilot: Pilot, relative_scale: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The centre of the scale's prior, each level's power, and the loss's share in the scales."""
    levels, residuals = spec.quantiles, pilot.residuals / relative_scale[panel.unit]
    centre, share = bounded_loss(
        panel, residuals, (pilot.unit_scale / relative_scale)[panel.unit], levels
    )
    if spec.scale == "common":
        shares = level_shares(levels) if spec.tempering is True else None
        centre = np.average(centre, weights=shares, keepdims=True)
    if spec.tempering is True:
        return centre, tempering_powers(levels, centre, residuals), share
    return centre, np.full(len(levels), float(spec.tempering or 1)), share


def _outcome_spread(panel: Panel, pilot: Pilot, remoteness: np.ndarray) -> float:
    """The outcome's standard deviation in residual scales, less what far rows and units add."""
    most = 10 * pilot.unit_scale[panel.unit]
    y = np.clip(panel.y, pilot.fitted - most, pilot.fitted + most) / pilot.apart[panel.unit]
    return max(y[remoteness == 1].std(), 1.0)


def build_problem(design: Design, spec: Specification) -> Problem:
    """Scale the data, fit the pilot, and put every prior on the data's scale."""
    signs = slope_signs(design, spec.noncrossing)
    regressors = standardise(design, spec, signs)
    panel, remoteness, standard = regressors.panel, regressors.remoteness, regressors.standard
    weights = np.asarray(panel.weights, float)
    if spec.tempering is True:
        # Tempering counts each row once whatever the weights' overall size.
        weights = weights * weights.sum() / (weights @ weights)
    panel = replace(panel, weights=weights / remoteness)
    common = common_terms(design, spec.common)
    overlap = design.overlap(spec.horizon)
    pilot = first_fit(panel, remoteness, spec, common, overlap)
    outcomes = hold(panel, pilot, remoteness, spec.quantiles)
    panel, pilot = replace(panel, y=outcomes.y), replace(pilot, residuals=outcomes.residuals)
    calm = calm_weights(panel, pilot, overlap) if spec.moving_scale else np.ones(len(panel.y))

    mean, sd = standard.centre, standard.scale
    centre, width = (mean, sd) if spec.center else (np.zeros_like(mean), np.ones_like(sd))
    from_standard = np.diag(width / sd)
    from_standard[0] -= (mean - centre) / sd
    units, reach = width / sd, np.full(len(sd), _outcome_spread(panel, pilot, remoteness))
    origin = (mean - centre) / width
    x, y = panel.x / units + origin, panel.y
    reference = np.r_[reach[0], units[1:]]
    reach[0] *= np.linalg.norm(from_standard[0])

    drivers, driver_centre, driver_scale = None, np.zeros(0), np.zeros(0)
    if panel.drivers is not None:
        drivers, driver_centre, driver_scale = _standard_drivers(panel.drivers, spec.resistant)
    state = spec.prior["factor"]
    factor_prior = FactorPrior(
        state.persistence,
        state.drivers * reference[0],
        state.initial * reference[0],
        state.innovation,
        state.shape,
    )

    positions = level_positions(spec.quantiles, spec.level_transform)
    expansion = expand(spec.basis, positions)
    cone = Cone(
        expansion.increments[: 0 if spec.noncrossing == "none" else None].copy(),
        regressors.lower / units + origin,
        regressors.upper / units + origin,
        signs,
    )
    prior_mean, prior_precision = _population_prior(
        spec.prior["population"], expansion, units * standard.mixing.diagonal(), reach
    )
    learnt = spec.length_scale == "learn"
    length_scale: Any = spec.prior["length_scale"] if learnt else spec.length_scale

    # Without a scale of its own, a unit set apart would seem far better known than it is.
    relative_scale = np.where(spec.unit_scales | (pilot.apart > 1), pilot.unit_scale, 1.0)
    # A weight of one over a row's scale makes its loss that of its standardised residual.
    calmed = replace(pilot, residuals=pilot.residuals * calm)
    scale_centre, power, loss_share = _likelihood(spec, panel, calmed, relative_scale)
    signal = np.abs(y / pilot.unit_scale[panel.unit]).max()
    target = Target(
        y=y,
        x=np.ascontiguousarray(x),
        weights=panel.weights * calm,
        unit=np.array(panel.unit),
        period=np.array(panel.period),
        offsets=np.array(panel.offsets),
        levels=np.array(spec.quantiles),
        power=power,
        basis=np.ascontiguousarray(expansion.design),
        loading=relative_scale,
        spread=np.maximum(relative_scale**_SPREAD_POWER, pilot.apart * (pilot.apart > 1)),
        cone=cone,
        prior_mean=prior_mean,
        prior_precision=prior_precision,
        covariance_prior=spec.prior["covariance"],
        reference=np.delete(reference, common),
        process=factorise(spec.kernel, positions, length_scale),
        scale_centre=scale_centre,
        scale_shape=spec.prior["scale"].shape,
        unit_scales=spec.unit_scales,
        drivers=drivers,
        factor_prior=factor_prior,
        student=spec.innovations == "student",
        dtype=_precision(spec, x, signal),
        loss_share=loss_share,
        remoteness=remoteness,
        apart=pilot.apart > 1,
        effects=panel.effects,
        effect_sd=effect_sd(pilot, spec),
        loadings_prior=loadings_prior(pilot),
        calm=calm,
        common=common,
        unit_levels=pilot.shocks.levels,
    )
    scales = pilot.row_scales(panel.unit)
    wider = remote_scales(target, scales, (y - pilot.fitted)[:, None], np.zeros(len(y)))
    target = replace(target, first_errors=outcomes.residuals / scales, row_scale=wider)
    centres = centre, width, pilot.centre, pilot.scale, driver_centre, driver_scale
    coordinates = Coordinates(regressors.scaling, *centres, standard.mixing, outcomes.edge)
    return Problem(target, pilot, coordinates, positions, from_standard, outcomes.held)
