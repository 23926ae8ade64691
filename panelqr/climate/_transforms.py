"""From temperatures to shocks, for wide frames: a PeriodIndex by a column per unit.

Each function lays its input on the full calendar first, so a lag is a lag in time and never a
step over a gap. The result is on that calendar too.
"""

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.exceptions import DataWarning, LimitError, warn

_MAX_PERIODS = 12_000  # A thousand years of months.
_REAL_TIME_YEARS = 5
_REAL_TIME_ROWS_PER_COEFFICIENT = 4
_REAL_TIME_SCALE_PERIODS = 20


def deseasonalise(frame: pd.DataFrame, *, real_time: bool = False) -> pd.DataFrame:
    """``x[t] - mean(x[s] for s in the same month or quarter of the year as t)``.

    These are the residuals of each unit's regression on a full set of seasonal dummies.

    Parameters
    ----------
    frame : DataFrame
        A monthly or quarterly PeriodIndex by a column per unit.
    real_time : bool
        Average over ``s <= t`` only. A value is missing until its season has been seen in five
        years.

    Returns
    -------
    DataFrame
        Anomalies, in the units of `frame`.
    """
    frame = on_calendar(frame)
    frequency = frame.index.freqstr
    if frequency != "M" and not frequency.startswith("Q"):
        raise ValueError(f"Seasons need months or quarters, but the frequency is {frequency!r}.")
    season = frame.index.month
    if not real_time:
        return frame - frame.groupby(season).transform("mean")
    count = frame.notna().groupby(season).cumsum()
    mean = frame.groupby(season).cumsum() / count
    return (frame - mean).where(count >= _REAL_TIME_YEARS)


def to_quarterly(frame: pd.DataFrame) -> pd.DataFrame:
    """``(x[m1] + x[m2] + x[m3]) / 3`` over the months of each calendar quarter.

    Parameters
    ----------
    frame : DataFrame
        A monthly PeriodIndex by a column per unit.

    Returns
    -------
    DataFrame
        Quarterly means. A quarter that lacks any of its months is missing.
    """
    frame = on_calendar(frame)
    if frame.index.freqstr != "M":
        raise ValueError(f"Expected months, but the frequency is {frame.index.freqstr!r}.")
    return frame.groupby(frame.index.asfreq("Q")).sum(min_count=3).rename_axis("quarter") / 3


def ar_shocks(
    frame: pd.DataFrame, *, lags: int = 8, horizon: int = 8, real_time: bool = False
) -> pd.DataFrame:
    """``x[t] - (a + b[0] x[t-h] + ... + b[P] x[t-h-P])``, fitted to each unit by least squares.

    Parameters
    ----------
    frame : DataFrame
        A PeriodIndex by a column per unit, already deseasonalised.
    lags : int
        The paper's P. There are ``P + 1`` lagged terms.
    horizon : int
        The paper's h: the age, in periods, of the most recent lag.
    real_time : bool
        Fit the coefficients for period t on periods up to and including t. A value is missing
        until there are four complete rows per coefficient (40 by default).

    Returns
    -------
    DataFrame
        Shocks, in the units of `frame`; missing wherever the value or one of its lags is.
    """
    _checks.integer("lags", lags, 0)
    _checks.integer("horizon", horizon, 1)
    frame = on_calendar(frame)
    n_coefficients = lags + 2
    needed = _REAL_TIME_ROWS_PER_COEFFICIENT * n_coefficients if real_time else n_coefficients + 1
    if len(frame) < horizon + lags + needed:
        raise ValueError(
            f"The filter needs at least {horizon + lags + needed} periods with lags={lags} and "
            f"horizon={horizon}, but there are {len(frame)}. Supply a longer record."
        )
    values = frame.to_numpy()
    lagged = np.stack([frame.shift(horizon + j).to_numpy() for j in range(lags + 1)], axis=-1)
    shocks = np.full(frame.shape, np.nan)
    short = []
    for i, unit in enumerate(frame.columns):
        rows = np.flatnonzero(~np.isnan(values[:, i]) & ~np.isnan(lagged[:, i]).any(axis=1))
        target = values[rows, i]
        design = np.column_stack([np.ones(len(rows)), lagged[rows, i]])
        if len(rows) < needed:
            short.append(unit)
        elif real_time:
            for n in range(needed, len(rows) + 1):
                shocks[rows[n - 1], i] = _residuals(design[:n], target[:n])[-1]
        else:
            shocks[rows, i] = _residuals(design, target)
    if short:
        warn(
            f"The shocks of {short} are missing: the filter needs {needed} periods that have a "
            "value and all its lags. Supply a longer record, or drop these units.",
            DataWarning,
        )
    return pd.DataFrame(shocks, frame.index, frame.columns)


def realised_volatility(shocks: pd.DataFrame, *, window: int = 4) -> pd.DataFrame:
    """``sqrt((x[t]**2 + ... + x[t-window+1]**2) / window)``.

    Parameters
    ----------
    shocks : DataFrame
        A PeriodIndex by a column per unit.
    window : int
        The number of periods, the current one included.

    Returns
    -------
    DataFrame
        The root mean square; missing unless the whole window is present.
    """
    _checks.integer("window", window, 1)
    squares = on_calendar(shocks) ** 2
    return np.sqrt(squares.rolling(window).mean())


def split_local_global(frame: pd.DataFrame, weights: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    """``g[t] = sum(w[i] x[t, i]) / sum(w[i])`` and ``l[t, i] = x[t, i] - g[t]``.

    Both sums run over the units present at t, so the local parts have weighted mean zero in
    every period.

    Parameters
    ----------
    frame : DataFrame
        A PeriodIndex by a column per unit.
    weights : Series
        A non-negative weight for each unit, matched by label, on any scale. Weights of other
        units are ignored.

    Returns
    -------
    local : DataFrame
        Each unit's deviation from the global part.
    common : Series
        The global part.
    """
    frame = on_calendar(frame)
    weights = weights_for(frame.columns, weights)
    total = (frame.notna() * weights).sum(axis=1)
    common = (frame * weights).sum(axis=1) / total.where(total > 0)
    return frame.sub(common, axis=0), common


def standardise(
    data: pd.DataFrame | pd.Series, *, real_time: bool = False
) -> pd.DataFrame | pd.Series:
    """``x[t] / sd(x)``, where each unit has its own standard deviation over time.

    The mean is not removed, so zero still means no shock. The variance divides by ``n - 1``.

    Parameters
    ----------
    data : DataFrame or Series
        A PeriodIndex by a column per unit, or one series.
    real_time : bool
        Take the standard deviation over periods up to and including t. A value is missing until
        there are 20 of them.

    Returns
    -------
    DataFrame or Series
        The scaled data. A series that does not vary is missing, with a warning.
    """
    if isinstance(data, pd.Series):
        return standardise(data.to_frame(), real_time=real_time).iloc[:, 0].rename(data.name)
    frame = on_calendar(data)
    sample = frame.expanding(_REAL_TIME_SCALE_PERIODS) if real_time else frame
    scale = sample.std()
    # A constant's standard deviation is rounding error, which is not always zero.
    scaled = frame / scale.where(scale > 1e-12 * abs(sample.mean()))
    lost = frame.columns[frame.notna().any() & scaled.isna().all()]
    if len(lost):
        warn(f"{list(lost)} are too short or constant to scale, and are missing.", DataWarning)
    return scaled


def on_calendar(frame: pd.DataFrame) -> pd.DataFrame:
    """Check a wide frame, and return it as floats with a row for every period that it spans."""
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.PeriodIndex):
        raise TypeError(
            "Expected a DataFrame with a PeriodIndex and a column per unit. Convert dates with "
            "frame.to_period('M') or frame.to_period('Q'), and a long table with pivot()."
        )
    index = frame.index
    if frame.empty:
        raise ValueError("The frame is empty.")
    if index.hasnans:
        raise ValueError(f"Row {index.isna().argmax()} has no period. Fill it in or drop the row.")
    for kind, labels in (("Period", index), ("Unit", frame.columns)):
        if labels.has_duplicates:
            raise ValueError(f"{kind} {labels[labels.duplicated()][0]} occurs more than once.")
    first, last = index.min(), index.max()
    if last.ordinal - first.ordinal >= _MAX_PERIODS:
        raise LimitError(
            f"{first} to {last} is more than {_MAX_PERIODS:,} periods. Is a year mistyped?"
        )
    for unit, dtype in frame.dtypes.items():
        if dtype.kind not in "fiu":
            raise TypeError(f"Column {unit!r} holds {dtype}, not numbers. Convert or drop it.")
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"{frame.columns[column]} is infinite in {index[row]}. Use NaN for a gap.")
    calendar = pd.period_range(first, last, name=index.name)
    return pd.DataFrame(values, index, frame.columns).reindex(calendar)


def weights_for(units: pd.Index, weights: pd.Series) -> pd.Series:
    """Return the weights of `units`, in their order, or say which has no usable weight."""
    if not isinstance(weights, pd.Series | dict):
        raise TypeError("weights must be a Series keyed by unit, so that they match by label.")
    weights = pd.Series(weights)
    if weights.index.has_duplicates:
        raise ValueError(f"{weights.index[weights.index.duplicated()][0]} has several weights.")
    weights = weights.reindex(units).astype(float)
    bad = units[~np.isfinite(weights) | (weights < 0)]
    if len(bad):
        raise ValueError(f"The weights of {list(bad)} are missing, negative or infinite.")
    if not weights.any():
        raise ValueError("The weights are all zero.")
    return weights


def _residuals(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    return target - design @ np.linalg.lstsq(design, target)[0]
