"""What the data layer hands on: the rows to fit, and rows to predict for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows to fit as plain arrays, sorted by unit and then by period.

    Attributes
    ----------
    y : ndarray of shape (n,)
        The outcome.
    x : ndarray of shape (n, p)
        The design in the data's units, with the intercept first.
    unit, period : ndarray of shape (n,)
        Unit codes and calendar positions, both from 0.
    weights : ndarray of shape (n,)
        Positive likelihood weights.
    offsets : ndarray of shape (n_units + 1,)
        Unit ``i`` has rows ``offsets[i]:offsets[i + 1]``.
    n_units, n_periods : int
        The number of units, and the calendar's length with its gaps.
    drivers : ndarray of shape (n_periods, q), or None
        The factor's drivers, NaN where unknown. None if the model has no factor.
    clusters : dict
        Each row's code from 0, for each way of clustering.
    effects : ndarray of shape (n, E)
        Each row's level of each absorbed effect. The codes run from 0, with none unused.
    """

    y: np.ndarray
    x: np.ndarray
    unit: np.ndarray
    period: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    n_units: int
    n_periods: int
    drivers: np.ndarray | None
    clusters: dict[str, np.ndarray]
    effects: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows to predict for, in the user's order.

    Attributes
    ----------
    index : Index
        The user's row labels.
    x : ndarray of shape (m, p)
        The design, all NaN in a row that is not ``valid``.
    unit : ndarray of shape (m,)
        Unit codes, -1 for a unit that the fit has not seen.
    entity : Index
        Unit labels.
    period : ndarray of shape (m,)
        Calendar positions, which may lie outside the sample. 0 where not ``dated``.
    dated : ndarray of shape (m,)
        False for a row with no time: a scenario.
    drivers : ndarray of shape (m, q)
        The factor's drivers, NaN where not given.
    valid : ndarray of shape (m,)
        False where a regressor or the unit's label is missing.
    y : ndarray of shape (m,)
        The outcome, NaN where unknown.
    effects : ndarray of shape (m, E)
        As in ``Panel``. A level that the fit has not seen has a negative code of its own.
    """

    index: pd.Index
    x: np.ndarray
    unit: np.ndarray
    entity: pd.Index
    period: np.ndarray
    dated: np.ndarray
    drivers: np.ndarray
    valid: np.ndarray
    y: np.ndarray
    effects: np.ndarray
