"""Draws as xarray objects, for users and for ArviZ."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr._version import __version__
from panelqr.estimation.fit import Fit
from panelqr.results import factors
from panelqr.results.estimates import PATHS, period_index
from panelqr.results.intervals import chunks, pooled
from panelqr.results.selection import entity_index

if TYPE_CHECKING:
    import xarray as xr


def _unit_draws(fit: Fit) -> np.ndarray:
    internal = pooled(fit.posterior.unit)
    reported = np.empty(internal.shape)
    for part in chunks(len(internal), internal[0].size):
        reported[part] = fit.coordinates.coefficients(internal[part])
    return reported.reshape(fit.posterior.unit.shape)


def draws(fit: Fit, name: str) -> "xr.DataArray":
    """One kind of draws in reported units. Thinned draws keep their numbers in the chain."""
    import xarray as xr

    step = 1
    labels: dict[str, Any] = {"tau": fit.spec.quantiles, "term": list(fit.design.terms)}
    units = {"entity": entity_index(fit.design).rename("entity")}
    time = {"time": period_index(fit).rename("time")}
    if _checks.one_of("name", name, (*PATHS, *factors.KINDS)) == "factor":
        values, labels = factors.factor_draws(fit)[..., 0], time
    elif name == "factors":
        values, labels = factors.factor_draws(fit), time | {"factor": list(factors.names(fit))}
    elif name == "loadings":
        values, step = factors.loading_draws(fit), fit.posterior.thin
        labels = units | {"factor": list(factors.names(fit))}
    elif name == "unit":
        values, step = _unit_draws(fit), fit.posterior.thin
        labels = units | labels
    else:
        values = fit.coordinates.coefficients(getattr(fit.posterior, name))
    coords = {"chain": np.arange(len(values)), "draw": step * np.arange(values.shape[1])} | labels
    return xr.DataArray(values, coords, list(coords), name=name)


def _plain(labels: pd.Index) -> np.ndarray:
    """Labels that netCDF can hold, as ArviZ's users save what they are given."""
    numeric = pd.api.types.is_numeric_dtype(labels.dtype)
    return np.array(labels.tolist() if numeric else [str(label) for label in labels])


def to_arviz(fit: Fit, units: bool) -> Any:
    """An ``InferenceData`` for ArviZ before 1.0, else the ``DataTree`` that replaced it."""
    import xarray as xr

    def variable(name: str) -> "xr.DataArray":
        # In a dataset, a dimension cannot have the name of the variable "factor".
        found = draws(fit, name)
        return found.rename(factor="factor_name") if "factor" in found.dims else found

    names = ["average", "population", *["factor", "factors"][: len(factors.names(fit))]]
    posterior = xr.Dataset({name: variable(name) for name in names})
    if units:
        posterior = posterior.isel(draw=slice(None, None, fit.posterior.thin))
        for name in ("unit", "loadings"):
            if name in fit.posterior.arrays:
                posterior[name] = variable(name)
        posterior["draw"] = np.arange(posterior.sizes["draw"])
    for dim in {"entity", "time"} & set(posterior.dims):
        posterior[dim] = _plain(posterior.indexes[dim])
    posterior.attrs = {"inference_library": "panelqr", "inference_library_version": __version__}
    try:
        import arviz
    except ImportError:
        return xr.DataTree.from_dict({"posterior": posterior})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xr.DataTree.from_dict({"posterior": posterior})
