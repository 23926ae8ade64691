"""Running the checks of the specification on a fit, whether it is new or loaded."""

from dataclasses import replace

import numpy as np

from panelqr.equations.loadings import mean_factors
from panelqr.estimation.fit import Fit
from panelqr.inference.checks import Check, Evidence, regime_checks, residual_checks, term_checks
from panelqr.inference.checks.stand_ins import StandIns
from panelqr.inference.lookalikes import felt_alike, lookalikes
from panelqr.numerics.levels import middle_level


def _likeness(fit: Fit, fits: StandIns, echoing: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The share of each term that only timing tells from a factor."""
    if fits.loaded is None:
        return np.zeros(0)
    posterior, shares = fit.posterior, np.zeros(fits.x.shape[1])
    weights = np.maximum(posterior.relative_scale, 1) ** -2.0
    groups, errors = [fits.unit, fits.period, *fits.effects], fits.residuals + shifts
    how = weights, fit.design.overlap(fit.spec.horizon)
    for each in lookalikes(fits.x, echoing, groups, fits.loaded, posterior.arrays, *how):
        # Debiasing allows for loadings that only a timed term's own effects have bent.
        if not (each.timed and fit.record.unflattened) or felt_alike(each, errors, groups, *how):
            shares[each.term] = max(shares[each.term], each.doubt * each.share)
    return shares


def _held(fit: Fit, errors: np.ndarray) -> np.ndarray:
    """How far each population slope is from the units', whose average has those ``errors``."""
    posterior, to_data = fit.posterior, fit.coordinates.to_data[1:].T
    population = posterior.population @ to_data
    # A unit set apart can carry off the mean, and skewed slopes the median.
    centres = np.array([posterior.average.mean(axis=(0, 1))] * 2)
    centres[1][:, posterior.varying_terms] = np.median(posterior.arrays["unit_mean"], axis=0)
    gaps = np.abs(population.mean(axis=(0, 1)) - centres @ to_data).min(axis=0)
    return (gaps / np.maximum(errors, population.std(axis=(0, 1)))).max(axis=0)


def run_checks(fit: Fit) -> list[Check]:
    """Every check, on the residuals at the most central level."""
    panel, posterior, coordinates = fit.design.panel, fit.posterior, fit.coordinates
    middle = middle_level(fit.spec.quantiles)
    x = coordinates.design(panel.x)
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = np.einsum("nk,nk->n", x, posterior.unit_mean[panel.unit, middle])
        residuals = (panel.y - coordinates.y_centre) / coordinates.y_scale - fitted
    residuals = np.clip(np.nan_to_num(residuals), -1e30, 1e30)
    shifts = posterior.shift(panel)
    residuals -= shifts
    x = np.clip(x, posterior.lower, posterior.upper)[:, 1:]
    loaded = mean_factors(posterior.shifts, posterior.arrays)
    echoing = np.array([term in fit.record.lagged for term in fit.design.terms[1:]], bool)
    stand_ins = replace(StandIns.of(panel, x, residuals, loaded), echoing=echoing)

    slopes = posterior.unit_mean[:, middle, 1:]
    departures = np.einsum("nk,nk->n", x, (slopes - np.median(slopes, axis=0))[panel.unit])
    if loaded is not None:
        unequal = loaded[1] - np.median(loaded[1], axis=0)
        departures += np.einsum("nk,nk->n", loaded[0][panel.period], unequal[panel.unit])

    to_data = coordinates.to_data[1:]
    paths = posterior.average @ to_data.T
    errors = paths.std(axis=(0, 1))
    errors = np.where(errors > 0, errors, np.inf)
    to_errors = to_data[:, 1:] / errors[middle, :, None]
    tilts = (paths - paths[:, :, [middle]]).mean(axis=(0, 1)) / errors
    between = np.zeros(len(posterior.lower))
    between[posterior.varying_terms] = posterior.covariance.mean(axis=(0, 1)).diagonal()
    evidence = Evidence(
        fit.design,
        fit.spec.quantiles,
        fit.spec.horizon,
        stand_ins,
        np.abs(residuals) / posterior.relative_scale[panel.unit],
        shifts,
        departures,
        to_errors,
        tilts,
        posterior.average[..., 1:].std(axis=(0, 1)),
        slopes,
        between[1:],
        _likeness(fit, stand_ins, echoing, shifts),
        _held(fit, errors),
        bool(fit.record.lagged),
        fit.record.unflattened,
        fit.record.narrowing,
        np.array(fit.record.left_out or np.zeros(x.shape[1])),
    )
    return [*residual_checks(evidence), *regime_checks(evidence), *term_checks(evidence)]


def cautions(fit: Fit) -> tuple[str, ...]:
    """What to warn of."""
    texts = (f"{check.finding} {check.remedy}" for check in run_checks(fit) if check.warns)
    return tuple(dict.fromkeys(texts))
