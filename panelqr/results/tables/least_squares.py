"""The regression of the mean with unit, time and absorbed effects, to set beside the paths."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from panelqr.data import Panel
from panelqr.data.effects import nests
from panelqr.data.within import within
from panelqr.estimation.fit import Fit
from panelqr.results.estimates import by_term, group_paths
from panelqr.results.levels import level_weights
from panelqr.results.selection import term_index


def _constant_within(x: np.ndarray, groups: np.ndarray) -> np.ndarray:
    grouped = pd.DataFrame(x).groupby(groups)
    return ((grouped.max() - grouped.min()).max() < 1e-10).to_numpy()


def _dummies(unit: np.ndarray, codes: np.ndarray) -> int:
    """How many dummies an effect needs beside the units'. One nested in the units counts none."""
    if nests(codes, unit):
        return 0
    seen, codes = np.unique(codes, return_inverse=True)
    units = unit.max() + 1
    links = sparse.coo_matrix((np.ones(len(unit)), (unit, units + codes)), (units + len(seen),) * 2)
    # Each set of units that shares no level with the rest makes one dummy redundant.
    return len(seen) - connected_components(links, directed=False)[0]


def _small_sample_factor(panel: Panel, slopes: int) -> float:
    """Stata's ``G / (G - 1) * (n - 1) / (n - k)``, for G units and n rows.

    k counts the slopes, the dummies and a constant. Unit effects are nested in the clusters, so
    they use no degrees of freedom.
    """
    rows, units, effects = len(panel.y), panel.n_units, list(panel.effects.T)
    if not any(nests(codes, panel.period) for codes in effects):
        effects.append(panel.period)
    dummies = sum(_dummies(panel.unit, codes) for codes in effects)
    if rows <= units + dummies + slopes:
        return np.nan  # The fit is exact, and says nothing of its error.
    return units / (units - 1) * (rows - 1) / (rows - slopes - dummies - 1)


def _regress(fit: Fit, x: np.ndarray, columns: np.ndarray) -> pd.DataFrame:
    """Slopes and clustered standard errors by column, less those that turn out to be absorbed."""
    from linearmodels.panel import PanelOLS
    from linearmodels.panel.data import PanelData

    panel = fit.design.panel
    index = pd.MultiIndex.from_arrays([panel.unit, panel.period])
    values = np.c_[(panel.y - panel.y.mean()) / panel.y.std(), x[:, columns]]
    if panel.effects.size:  # PanelOLS takes no more than two effects.
        groups = [panel.unit, panel.period, *panel.effects.T]
        values = within(values, groups, panel.weights) / np.sqrt(panel.weights)[:, None]
    exog = pd.DataFrame(values[:, 1:], index, columns.astype(str))
    # linearmodels' own check is relative, and misses a column that is absorbed when it is alone.
    left, kept = PanelData(exog).demean("both").values2d.copy(), []
    for name, column in zip(exog, left.T, strict=True):
        if column.std() > 1e-6:
            kept.append(name)
            left -= np.outer(column, column @ left / (column @ column))
    if not kept:
        return pd.DataFrame(columns=["fe", "fe_std_error"], dtype=float)
    model = PanelOLS(
        pd.Series(values[:, 0], index),
        exog[kept],
        weights=pd.Series(panel.weights, index),
        entity_effects=True,
        time_effects=True,
    )
    result = model.fit(
        cov_type="clustered",
        cluster_entity=True,
        debiased=False,
        auto_df=False,
        count_effects=False,
    )
    errors = result.std_errors * np.sqrt(_small_sample_factor(panel, len(kept)))
    return pd.DataFrame({"fe": result.params, "fe_std_error": errors}).rename(index=int)


def compare_fe(fit: Fit, levels: np.ndarray) -> pd.DataFrame:
    """By slope: the fixed-effects estimate, the average path at some levels, and a note."""
    panel, coordinates = fit.design.panel, fit.coordinates
    if panel.n_units < 2 or np.ptp(panel.period) == 0:
        raise ValueError("Two-way fixed effects need at least two units and two periods.")
    # The same covariates as the paths have, so that both slopes are in the same units.
    x = np.where(coordinates.scaling.affine, panel.x, coordinates.scaling.transform(panel.x))
    sd = np.r_[1, x[:, 1:].std(axis=0)]
    x = (x - x.mean(axis=0)) / sd
    common, fixed = _constant_within(x, panel.period), _constant_within(x, panel.unit)
    columns = np.flatnonzero(~common & ~fixed)
    table = pd.DataFrame(np.nan, range(len(sd)), ["fe", "fe_std_error"])
    if len(columns):
        table = _regress(fit, x, columns).reindex(table.index)
    table = table.mul(panel.y.std() / sd, axis=0).set_axis(term_index(fit.design))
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
