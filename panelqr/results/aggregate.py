"""The rows of a forecast of the units' weighted mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data import Design, Rows
from panelqr.data.frames.columns import show
from panelqr.forecasting.distributions import Distributions, Sums
from panelqr.forecasting.rows import some_rows

NAME = "weighted mean"


def _shares(weights: Any, units: pd.Index) -> dict[Any, float]:
    if not isinstance(weights, Mapping | pd.Series):
        raise TypeError("weights must be a Series by unit, or a mapping from units to numbers.")
    if isinstance(weights, pd.Series) and not weights.index.is_unique:
        raise ValueError("weights has a unit twice. Give one number for each unit in the area.")
    values = np.array([value for _, value in weights.items()], dtype=float)
    if not (np.isfinite(values).all() and (values >= 0).all() and values.sum() > 0):
        raise ValueError("weights must be finite and nonnegative, and not all zero.")
    pairs, known = zip(weights.keys(), values / values.sum(), strict=True), set(units)
    shares = {unit: share for unit, share in pairs if share}
    if unknown := [unit for unit in shares if unit not in known]:
        raise ValueError(
            f"weights names {show(unknown[0])}, which has no forecast. Those begin "
            f"{units.unique()[:8].tolist()}. Leave it out, or pass a row for it."
        )
    return shares


def weighted_mean(
    design: Design, rows: Rows, each: Distributions, weights: Any, horizons: pd.Index | None
) -> tuple[Rows, Sums]:
    """A row for each origin, or for each horizon. It is valid if every weighted unit's row is."""
    shares = _shares(weights, rows.entity[rows.valid])
    inside = np.flatnonzero(rows.entity.isin(list(shares)))
    keys = np.where(rows.dated, rows.period, np.inf) if horizons is None else horizons.to_numpy()
    _, first, codes = np.unique(keys[inside], return_index=True, return_inverse=True)
    if (twice := pd.DataFrame({0: codes, 1: list(rows.entity[inside])}).duplicated()).any():
        raise ValueError(
            f"{show(rows.entity[inside[twice.argmax()]])} has two rows at one origin, so the mean "
            "is not defined. Forecast one scenario at a time."
        )
    group, share = np.full(len(keys), -1), np.zeros(len(keys))
    group[inside], share[inside] = codes, [shares[unit] for unit in rows.entity[inside]]
    valid, sums = (
        np.bincount(codes, rows.valid[inside]) == len(shares),
        some_rows(rows, inside[first]),
    )
    if horizons is None:
        pairs = zip(sums.period, sums.dated, strict=True)
        index = pd.Index([design.label(t) if dated else None for t, dated in pairs])
        index = index.rename(design.time_name)
    else:
        index = horizons[inside[first]]
    entity, unit = pd.Index([NAME] * len(first)), np.full(len(first), -1)
    sums = replace(sums, index=index, entity=entity, unit=unit, valid=valid)
    return sums, Sums(each, group, share, valid)
