"""The summary: what was fitted, the average path at a few levels, and what to be wary of."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.estimation.convergence import rhat_and_ess
from panelqr.estimation.fit import Fit
from panelqr.forecasting.rows import outcome_name
from panelqr.inference.checks.terms import price
from panelqr.registry import resolve
from panelqr.results import factors
from panelqr.results.crossing import box_note
from panelqr.results.diagnostics import hit_rates
from panelqr.results.estimates import bse, group_paths, params
from panelqr.results.intervals import pointwise
from panelqr.results.levels import chosen_levels, level_weights
from panelqr.results.prediction import fitted
from panelqr.results.tables.export import Table, format_number
from panelqr.results.tables.report import Report

_MISFIT = 0.1


def _heading(fit: Fit) -> Table:
    design, spec, record = fit.design, fit.spec, fit.record
    grid, span = spec.quantiles, design.periods[[design.panel.period.min(), -1]]
    levels = f"{len(grid)}, from {grid[0]:g} to {grid[-1]:g}" if len(grid) > 1 else f"{grid[0]:g}"
    left = {
        "Dep. variable": outcome_name(design),
        "No. observations": f"{len(design.panel.y):,}",
        "Units": f"{len(design.entities):,}",
        "Periods": f"{span[0]} to {span[1]}".replace(" 00:00:00", ""),
        "Quantile levels": levels,
        "Horizon": spec.horizon,
        "Factor": factors.described(fit),
        "Noncrossing": spec.noncrossing if isinstance(spec.noncrossing, str) else "signs by term",
    }
    right = {
        "Preset": spec.preset,
        "Intervals": spec.intervals,
        "Kernel": type(spec.kernel).__name__,
        "Basis": type(spec.basis).__name__,
        "Sampler": record.sampler,
        "Chains x draws": f"{record.chains} x {record.draws:,}",
        "Warm-up": f"{record.warmup:,}",
        "Seed": record.seed,
    }
    rows = [
        [f"{name}:", str(value), f"{other}:", str(its)]
        for (name, value), (other, its) in zip(left.items(), right.items(), strict=True)
    ]
    return Table(rows, [], "Bayesian Panel Quantile Regression", (0, 2))


def _coefficients(fit: Fit, levels: np.ndarray, alpha: float, digits: int) -> Iterator[Table]:
    grid, paths = fit.spec.quantiles, group_paths(fit, None)[1]
    for tau in levels:
        weights = level_weights(grid, tau)
        draws = weights @ paths
        lower, upper = pointwise(draws, 1 - alpha)
        columns = {
            "mean": draws.mean(axis=0),
            "std dev": draws.std(axis=0, ddof=1),
            f"[{alpha / 2:g}": lower,
            f"{1 - alpha / 2:g}]": upper,
            "P(>0)": [f"{share:.3f}" for share in (draws > 0).mean(axis=0)],
        }
        if fit.record.markov:
            chains = fit.posterior.chain_average[:, :, weights.argmax()]
            rhat, ess = rhat_and_ess(chains @ fit.coordinates.to_data.T)
            columns["R-hat"] = [f"{value:.3f}" for value in rhat]
            columns["ESS"] = [f"{value:.0f}" for value in ess]
        frame = pd.DataFrame(columns, list(fit.design.terms))
        yield Table.from_frame(frame, f"Panel average at quantile {tau:g}", digits)


def _setting(value: Any) -> str:
    holds_priors = isinstance(value, dict) and all(hasattr(v, "block") for v in value.values())
    return repr([value["population"], value["covariance"]] if holds_priors else value)


def _misfit(fit: Fit, rearranged: bool) -> Iterator[str]:
    """A caution if fitted quantiles are plainly not the sample's."""
    grid, rates = fit.spec.quantiles, hit_rates(fit, fitted(fit, rearranged), "tau").to_numpy()
    chance = 3 * np.sqrt(grid * (1 - grid) / len(fit.design.panel.y))
    excess = np.abs(rates - grid) - np.maximum(chance, _MISFIT)
    if excess.max() > 0:
        worst = excess.argmax()
        yield (
            f"Warning: {rates[worst]:.0%} of outcomes lie below the fitted {grid[worst]:g} "
            "quantile. See plot_hit_rates() before using fitted values or levels of risk."
        )


def scaling_note(fit: Fit) -> Iterator[str]:
    """A note if some coefficients are not in the data's units."""
    curved = [fit.design.terms[k] for k in np.flatnonzero(~fit.coordinates.scaling.affine)]
    if curved:
        yield (
            f"The scaling of {', '.join(curved)} is not affine: coefficients are per unit of the "
            "covariate scaled to [0, 1], not in the data's units."
        )


def _notes(fit: Fit, rearranged: bool) -> Iterator[str]:
    design, spec = fit.design, fit.spec
    if design.formula:
        yield f"Formula: {' '.join(design.formula.split())}"
    yield f"Intervals: {resolve('intervals', fit.spec.intervals).description}"
    if clusters := design.panel.clusters:
        ways = " and ".join(f"{name} ({codes.max() + 1:,})" for name, codes in clusters.items())
        yield f"Clusters: {ways}. The average's and the population's intervals allow for them."
    if fit.record.lagged:
        lagged = ", ".join(fit.record.lagged)
        yield f"Corrected for responding to earlier errors: {lagged}."
    if spec.tempering is False and len(spec.quantiles) > 1:
        yield (
            f"The likelihood counts each row {len(spec.quantiles)} times, once for each level, "
            "which makes the posterior too narrow. preset='calibrated' counts it once."
        )
    if spec.departures:
        changed = ", ".join(f"{name}={_setting(value)}" for name, value in spec.departures.items())
        yield f"Departures from the {spec.preset} preset: {changed}."
    if not fit.record.markov:
        yield "The draws are independent ones from an approximation, so R-hat does not apply."
    yield from scaling_note(fit)
    dropped = {reason: count for reason, count in design.dropped.items() if count}
    if dropped:
        reasons = ", ".join(f"{count:,} ({reason})" for reason, count in dropped.items())
        yield f"Rows dropped: {reasons}."
    if rearranged:
        yield "Fitted and predicted quantiles are rearranged. The coefficients are unchanged."
    yield from design.notes
    yield from factors.notes(fit)
    if said := price(design.terms, fit.record.left_out):
        yield " ".join(said)
    yield from box_note(fit)
    yield from (f"Warning: {caution}" for caution in fit.record.cautions)
    yield from _misfit(fit, rearranged)


def summary(fit: Fit, quantiles: Any, alpha: float, digits: int, rearranged: bool) -> Report:
    """Put the tables and the notes together."""
    alpha, digits = _checks.probability("alpha", alpha), _checks.integer("digits", digits, 0, 15)
    tables = _coefficients(fit, chosen_levels(fit.spec.quantiles, quantiles), alpha, digits)
    return Report([_heading(fit), *tables], _notes(fit, rearranged))


def overview(fit: Fit, rearranged: bool) -> Report:
    """A shorter summary for notebooks, with the levels side by side."""
    levels = chosen_levels(fit.spec.quantiles, None)
    means, sds = params(fit)[levels].map(format_number), bse(fit)[levels].map(format_number)
    title = "Panel average by quantile: posterior mean (standard deviation)"
    table = Table.from_frame(means + " (" + sds + ")", title)
    return Report([_heading(fit), table], _notes(fit, rearranged))
