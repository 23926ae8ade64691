"""Coefficient paths in reported units, as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.estimation.fit import Fit
from panelqr.results.intervals import band, chunks, pointwise, pooled
from panelqr.results.levels import level_index
from panelqr.results.selection import entity_index, term_index, unit_shares

PATHS = ("average", "population", "unit")


def group_paths(fit: Fit, shares: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean (L, p) and the draws (S, L, p) of a group's average path, in reported units."""
    posterior, report = fit.posterior, fit.coordinates.coefficients
    if shares is None:
        draws = report(pooled(posterior.average))
        return draws.mean(axis=0), draws
    units, members = pooled(posterior.unit), np.flatnonzero(shares)
    draws = np.zeros((len(units), *units.shape[2:]))
    for part in chunks(len(members), draws.size):
        draws += np.einsum("snlp,n->slp", units[:, members[part]], shares[members[part]])
    return report(np.tensordot(shares, posterior.unit_mean, 1)), report(draws)


def by_term(fit: Fit, values: np.ndarray) -> pd.DataFrame:
    """An (L, p) array as terms by levels."""
    return pd.DataFrame(values.T, term_index(fit.design), level_index(fit.spec.quantiles))


def params(fit: Fit) -> pd.DataFrame:
    """The mean of the panel-average path."""
    return by_term(fit, fit.coordinates.coefficients(fit.posterior.average.mean(axis=(0, 1))))


def bse(fit: Fit) -> pd.DataFrame:
    """The standard deviation of the panel-average path."""
    return by_term(fit, group_paths(fit, None)[1].std(axis=0, ddof=1))


def population_params(fit: Fit) -> pd.DataFrame:
    """The mean of the population path."""
    path = fit.posterior.basis @ fit.posterior.coefficients.mean(axis=(0, 1)).T
    return by_term(fit, fit.coordinates.coefficients(path))


def unit_params(fit: Fit) -> pd.DataFrame:
    """Every unit's mean path, as (entity, term) by levels."""
    paths = fit.coordinates.coefficients(fit.posterior.unit_mean).swapaxes(1, 2)
    index = pd.MultiIndex.from_product([entity_index(fit.design), term_index(fit.design)])
    return pd.DataFrame(paths.reshape(len(index), -1), index, level_index(fit.spec.quantiles))


def period_index(fit: Fit) -> pd.Index:
    """The calendar's labels."""
    return pd.Index(fit.design.periods, name=fit.design.time_name)


def conf_int(fit: Fit, alpha: float, entity: Any, weights: Any, simultaneous: bool) -> pd.DataFrame:
    """Intervals for a group's average path, by (term, tau)."""
    coverage = 1 - _checks.probability("alpha", alpha)
    estimate, draws = group_paths(fit, unit_shares(fit.design, entity, weights))
    lower, upper = band(estimate, draws, coverage, simultaneous)
    index = pd.MultiIndex.from_product([term_index(fit.design), level_index(fit.spec.quantiles)])
    return pd.DataFrame({"lower": lower.T.ravel(), "upper": upper.T.ravel()}, index)


def _describe(estimate: np.ndarray, draws: np.ndarray, coverage: float) -> np.ndarray:
    """Four statistics in columns, with the rows ordered by term and then by level."""
    table = np.stack([estimate, draws.std(axis=0, ddof=1), *pointwise(draws, coverage)], axis=-1)
    return table.swapaxes(-2, -3).reshape(-1, 4)


def tidy(fit: Fit, name: str, alpha: float) -> pd.DataFrame:
    """A long table of one kind of path."""
    coverage = 1 - _checks.probability("alpha", alpha)
    posterior, report = fit.posterior, fit.coordinates.coefficients
    keys = [term_index(fit.design), level_index(fit.spec.quantiles)]
    if _checks.one_of("name", name, PATHS) == "unit":
        keys.insert(0, entity_index(fit.design).rename("entity"))
        units = pooled(posterior.unit)
        parts = [
            _describe(report(posterior.unit_mean[part]), report(units[:, part]), coverage)
            for part in chunks(units.shape[1], units[:, 0].size)
        ]
    else:
        draws = report(pooled(getattr(posterior, name)))
        parts = [_describe(draws.mean(axis=0), draws, coverage)]
    columns = ["estimate", "std_error", "lower", "upper"]
    table = pd.DataFrame(np.concatenate(parts), pd.MultiIndex.from_product(keys), columns)
    return table.reset_index()
