"""The two-way fixed-effects regression of the mean, to set beside the quantile paths."""

import warnings

import numpy as np
import pandas as pd

from panelqr.estimation.fit import Fit
from panelqr.results.estimates import by_term, group_paths
from panelqr.results.levels import level_weights
from panelqr.results.selection import term_index


def _constant_within(x: np.ndarray, groups: np.ndarray) -> np.ndarray:
    grouped = pd.DataFrame(x).groupby(groups)
    return ((grouped.max() - grouped.min()).max() < 1e-10).to_numpy()


def _regress(fit: Fit, x: np.ndarray, columns: np.ndarray) -> pd.DataFrame:
    """Slopes and clustered standard errors by column, less those that turn out to be absorbed."""
    from linearmodels.panel import PanelOLS
    from linearmodels.panel.utility import AbsorbingEffectWarning

    panel = fit.design.panel
    index = pd.MultiIndex.from_arrays([panel.unit, panel.period])
    # With a constant, linearmodels still has a regression when it must drop every slope.
    exog = pd.DataFrame(x[:, columns], index, columns.astype(str)).assign(constant=1.0)
    model = PanelOLS(
        pd.Series((panel.y - fit.coordinates.y_centre) / fit.coordinates.y_scale, index),
        exog[["constant", *exog.columns[:-1]]],
        weights=pd.Series(panel.weights, index),
        entity_effects=True,
        time_effects=True,
        drop_absorbed=True,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbsorbingEffectWarning)
        result = model.fit(cov_type="clustered", cluster_entity=True)
    table = pd.DataFrame({"fe": result.params, "fe_std_error": result.std_errors})
    return table.drop("constant", errors="ignore").rename(index=int)


def compare_fe(fit: Fit, levels: np.ndarray) -> pd.DataFrame:
    """By slope: the fixed-effects estimate, the average path at some levels, and a note."""
    panel, coordinates = fit.design.panel, fit.coordinates
    if panel.n_units < 2 or np.ptp(panel.period) == 0:
        raise ValueError("Two-way fixed effects need at least two units and two periods.")
    # The same covariates as the paths have, so that both slopes are in the same units.
    x = coordinates.design(panel.x)
    sd = np.r_[1, x[:, 1:].std(axis=0)]
    x = (x - x.mean(axis=0)) / sd
    common, fixed = _constant_within(x, panel.period), _constant_within(x, panel.unit)
    columns = np.flatnonzero(~common & ~fixed)
    table = pd.DataFrame(np.nan, range(len(sd)), ["fe", "fe_std_error"])
    if len(columns):
        table = _regress(fit, x, columns).reindex(table.index)
    table = table.mul(np.diag(coordinates.to_data) / sd, axis=0).set_axis(term_index(fit.design))
    paths = by_term(fit, group_paths(fit, None)[0])
    for tau in levels:
        table[float(tau)] = paths @ level_weights(fit.spec.quantiles, tau)
    table["note"] = np.select(
        [common, fixed, table["fe"].isna(), ~coordinates.scaling.affine],
        [
            "absorbed by the time effects",
            "absorbed by the entity effects",
            "absorbed by the entity and time effects together",
            "per unit of the scaled covariate",
        ],
        "",
    )
    return table.iloc[1:]
