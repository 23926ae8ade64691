"""Whether the chains have mixed, and whether the fitted quantiles cover as they should."""

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.estimation.checks import run_checks
from panelqr.estimation.convergence import rhat_and_ess
from panelqr.estimation.fit import Fit
from panelqr.results.effects.shocks import unit_means
from panelqr.results.levels import level_index
from panelqr.results.selection import entity_index, term_index

# In standard errors. Chance stays below it, over all terms and levels.
_SURE = 5.0


def _autocorrelated(draws: np.ndarray) -> bool:
    """An approximation may let some unknowns run on from draw to draw, as a chain does."""
    draws = draws - draws.mean(axis=(0, 1))
    products = (draws[:, 1:] * draws[:, :-1]).sum(axis=(0, 1))
    return bool((products > _SURE * np.sqrt(draws[..., 0, 0].size) * draws.var(axis=(0, 1))).any())


def convergence(fit: Fit) -> pd.DataFrame:
    """R-hat, effective sample sizes and Monte Carlo error of the average path, by (term, tau)."""
    from arviz_stats.base import array_stats

    to_data = fit.coordinates.to_data.T
    reported = fit.posterior.average @ to_data
    count = reported.shape[0] * reported.shape[1]
    mcse = reported.std(axis=(0, 1), ddof=1) / np.sqrt(count)
    rhat, bulk = np.full(mcse.shape, np.nan), np.full(mcse.shape, float(count))
    tail = bulk
    chains = fit.posterior.chain_average @ to_data
    if fit.record.markov or _autocorrelated(chains):
        axes = {"chain_axis": 0, "draw_axis": 1}
        rhat, bulk = rhat_and_ess(chains)
        tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95), **axes)
        # The adjustment's fresh noise adds to the error, but can hide a slow chain beneath it.
        errors = [array_stats.mcse(each / mcse, **axes) for each in (chains, reported)]
        mcse = mcse * np.maximum(*errors)
    levels = level_index(fit.spec.quantiles)
    columns = {"r_hat": rhat, "ess_bulk": bulk, "ess_tail": tail, "mcse": mcse}
    index = pd.MultiIndex.from_product([term_index(fit.design), levels])
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)


def check(fit: Fit) -> pd.DataFrame:
    """A row for each check of the specification. One that passes has no finding and no remedy."""
    table = pd.DataFrame(run_checks(fit)).set_index("name").rename_axis("check")
    table.loc[table["passes"], ["finding", "remedy"]] = ""
    return table[["figure", "limit", "passes", "move", "warns", "finding", "remedy"]]


def hit_rates(fit: Fit, fitted: np.ndarray, by: str) -> pd.Series | pd.DataFrame:
    """The weighted share of outcomes below quantiles given in the order of the panel's rows."""
    panel, levels = fit.design.panel, level_index(fit.spec.quantiles)
    below = panel.y[:, None] < fitted
    if _checks.one_of("by", by, ("tau", "entity")) == "entity":
        return pd.DataFrame(unit_means(fit.design, below), entity_index(fit.design), levels)
    return pd.Series(np.average(below, axis=0, weights=panel.weights), levels, name="hit_rate")
