"""The paper's estimation panel, from macroeconomic series, temperatures and weights."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from panelqr.climate._countries import EURO, EURO_MEMBERS, GROUPS, NAMES
from panelqr.climate._transforms import (
    ar_shocks,
    deseasonalise,
    on_calendar,
    realised_volatility,
    split_local_global,
    standardise,
    to_quarterly,
    weights_for,
)
from panelqr.climate._variables import MACRO
from panelqr.exceptions import DataWarning, warn

_ANNUALISE = 400  # From a quarterly log change to per cent a year.


def build_panel(
    macro: pd.DataFrame,
    temperature: pd.DataFrame,
    weights: pd.Series,
    commodities: pd.DataFrame,
    *,
    real_time: bool = False,
    countries: Iterable[str] | None = None,
) -> pd.DataFrame:
    """``y[t] = 400 (log GDP[t+1] - log GDP[t])``, beside the shocks and controls dated t.

    Parameters
    ----------
    macro : DataFrame
        Long, as from `read_gvar`: ``iso3``, ``period`` (quarters), ``y``, ``Dp``, ``r``, ``ep``.
        A unit ``EURO`` gets the summed weight and the weighted temperature of its eight members.
    temperature : DataFrame
        A monthly PeriodIndex by a column per country, as from `read_weighted_climate`. The whole
        record is used to deseasonalise and to fit the shock filter.
    weights : Series
        GDP weights by country, on any scale, as from `read_ppp_weights`.
    commodities : DataFrame
        A quarterly PeriodIndex and the column ``poil``, as from `read_gvar`.
    real_time : bool
        Compute each quarter's shocks, their scale included, from temperatures up to that quarter
        only. The weights stay fixed.
    countries : iterable of str, optional
        Keep these countries, and split their shocks into local and global among themselves.
        ``rstar`` remains the average over all the countries in `macro`.

    Returns
    -------
    DataFrame
        A row per country and quarter, from the second quarter of `macro` to its last, with

        - ``country``, ``quarter``: the ISO code and the Period;
        - ``growth``: GDP growth at t, and ``y``: growth at t + 1;
        - ``TL``, ``TG``: the local and global temperature shocks;
        - ``VL``, ``VG``: local and global realised volatility;
        - ``inflation``: ``400 Dp``, and ``rer``: ``400 (ep[t] - ep[t-1])``, zero for the USA;
        - ``oil``: the log oil price;
        - ``rstar``: the weighted mean of ``400 r`` over the countries that have a rate;
        - ``group``: AE or EM, and ``name``.

    Warns
    -----
    DataWarning
        If a gap in the inputs leaves values missing, or changes a weighted mean or the shocks.

    Notes
    -----
    The paper gives the four shocks "unit variance in the cross-time distribution". Here each
    country's series is divided by its own standard deviation over the panel's quarters, and is
    not centred. A local coefficient is therefore the response to a shock of that country's usual
    size, and ``TL`` and ``VL`` have weighted mean zero before this scaling but not after it.
    """
    series = _widen(macro)
    everyone, quarters = series["y"].columns, series["y"].index[1:]
    units = _select(everyone, countries)
    shares = _with_euro(weights, everyone)
    monthly = _temperatures(temperature, weights, units)

    growth = _ANNUALISE * series["y"].diff()
    columns = {"growth": growth, "y": growth.shift(-1)}
    columns |= _regressors(monthly, shares, quarters, real_time)
    columns["inflation"] = _ANNUALISE * series["Dp"]
    columns["rer"] = _ANNUALISE * series["ep"].diff()
    if "USA" in everyone:
        columns["rer"]["USA"] = 0.0  # The dollar is the numeraire.
    columns["oil"] = _oil(commodities)
    columns["rstar"] = _ANNUALISE * split_local_global(series["r"], shares)[1]

    panel = _stack(columns, units, quarters)
    _warn_of_gaps(panel.drop(columns=["y", "group", "name"]))
    _warn_of_other_gaps(monthly, quarters, real_time)
    _warn_of_missing_rates(series["r"].loc[quarters])
    return panel


def build_shocks(
    macro: pd.DataFrame,
    temperature: pd.DataFrame,
    weights: pd.Series,
    *,
    real_time: bool,
    countries: Iterable[str] | None,
) -> pd.DataFrame:
    """Return the shocks behind `build_panel`, on its rows, before splitting and scaling."""
    gdp = _widen(macro)["y"]
    units = _select(gdp.columns, countries)
    monthly = _temperatures(temperature, weights, units)
    shocks = _shocks(monthly, real_time)
    columns = {"shock": shocks, "volatility": realised_volatility(shocks)}
    for name, frame in list(columns.items()):
        columns[f"global_{name}"] = split_local_global(frame, _with_euro(weights, units))[1]
    table = _stack(columns, units, gdp.index[1:])
    _warn_of_gaps(table.drop(columns=["group", "name"]))
    _warn_of_other_gaps(monthly, gdp.index[1:], real_time)
    return table


def shock_builder(
    macro: pd.DataFrame,
    temperature: pd.DataFrame,
    weights: pd.Series,
    countries: Iterable[str] | None,
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """Return what gives rows of `build_panel` the shocks of data that end where they do."""
    gdp = _widen(macro)["y"]
    units = _select(gdp.columns, countries)
    monthly, shares = _temperatures(temperature, weights, units), _with_euro(weights, gdp.columns)

    def prepare(known: pd.DataFrame) -> pd.DataFrame:
        last = known["quarter"].max()
        quarters = gdp.loc[:last].index[1:]
        columns = _regressors(monthly.loc[: last.asfreq("M", "end")], shares, quarters, False)
        table = _stack(columns, units, quarters).set_index(["country", "quarter"])
        rows = table.reindex(pd.MultiIndex.from_frame(known[["country", "quarter"]]))
        return known.assign(**{name: rows[name].to_numpy() for name in columns})

    return prepare


def _widen(macro: pd.DataFrame) -> dict[str, pd.DataFrame]:
    absent = [name for name in ("iso3", "period", *MACRO) if name not in macro]
    if absent:
        raise ValueError(f"macro lacks the columns {absent}. Pass it as read_gvar returns it.")
    if macro["period"].dtype != pd.PeriodDtype("Q"):
        raise TypeError(
            "macro['period'] must hold calendar quarters. Convert it with "
            "pd.PeriodIndex(macro['period'], freq='Q')."
        )
    if macro["iso3"].isna().any():
        raise ValueError(f"Row {macro['iso3'].isna().idxmax()} of macro has no iso3. Fill it in.")
    repeated = macro[macro.duplicated(["iso3", "period"])]
    if len(repeated):
        first = repeated.iloc[0]
        raise ValueError(f"macro has several rows for {first['iso3']} {first['period']}.")
    macro = macro.astype({"iso3": str})
    return {v: on_calendar(macro.pivot(index="period", columns="iso3", values=v)) for v in MACRO}


def _select(everyone: pd.Index, countries: Iterable[str] | None) -> pd.Index:
    units = everyone
    if countries is not None:
        chosen = [countries] if isinstance(countries, str) else list(countries)
        unknown = [code for code in chosen if code not in everyone]
        if unknown:
            raise ValueError(f"Unknown countries {unknown}. Choose from {', '.join(everyone)}.")
        units = everyone[everyone.isin(chosen)]
    if len(units) < 2:
        raise ValueError("Splitting shocks into local and global needs at least two countries.")
    return units


def _with_euro(weights: pd.Series, units: pd.Index) -> pd.Series:
    if EURO in units:
        doubled = [code for code in EURO_MEMBERS if code in units]
        if doubled:
            raise ValueError(f"EURO already includes {doubled}. Drop one or the other from macro.")
        if EURO not in weights:
            weights = pd.Series(
                {**weights, EURO: weights_for(pd.Index(EURO_MEMBERS), weights).sum()}
            )
    return weights_for(units, weights)


def _temperatures(temperature: pd.DataFrame, weights: pd.Series, units: pd.Index) -> pd.DataFrame:
    temperature = on_calendar(temperature).dropna(axis=1, how="all")
    merge = EURO in units and EURO not in temperature
    needed = [*units.drop(EURO), *EURO_MEMBERS] if merge else units
    absent = [code for code in needed if code not in temperature]
    if absent:
        raise ValueError(
            f"There are no temperatures for {absent}. Add them, or leave these out of countries=."
        )
    if merge:
        members = temperature[list(EURO_MEMBERS)]
        # Reweighting around a gap would shift the level of the series, and so fake a shock.
        euro = split_local_global(members, weights)[1].where(members.notna().all(axis=1))
        temperature = temperature.assign(**{EURO: euro})
    return temperature[units]


def _shocks(monthly: pd.DataFrame, real_time: bool) -> pd.DataFrame:
    anomalies = to_quarterly(deseasonalise(monthly, real_time=real_time))
    return ar_shocks(anomalies, real_time=real_time)


def _regressors(
    monthly: pd.DataFrame, shares: pd.Series, quarters: pd.PeriodIndex, real_time: bool
) -> dict[str, pd.DataFrame | pd.Series]:
    """TL, TG, VL and VG."""
    shocks, columns = _shocks(monthly, real_time), {}
    for letter, frame in (("T", shocks), ("V", realised_volatility(shocks))):
        for scope, part in zip("LG", split_local_global(frame, shares), strict=True):
            # Real time draws on the years before the panel, so that its first rows have a scale.
            sample = part if real_time else part.reindex(quarters)
            columns[letter + scope] = standardise(sample, real_time=real_time)
    return columns


def _oil(commodities: pd.DataFrame) -> pd.Series:
    if not isinstance(commodities, pd.DataFrame) or "poil" not in commodities:
        raise ValueError("commodities must be a DataFrame with the log oil price in 'poil'.")
    oil = on_calendar(commodities[["poil"]])["poil"]
    if oil.index.dtype != pd.PeriodDtype("Q"):
        raise ValueError(f"commodities must be by calendar quarter, not {oil.index.freqstr!r}.")
    return oil


def _stack(
    columns: dict[str, pd.DataFrame | pd.Series], units: pd.Index, quarters: pd.PeriodIndex
) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([units, quarters], names=["country", "quarter"])
    table = rows.to_frame(index=False)
    for name, data in columns.items():
        data = data.reindex(quarters)
        if isinstance(data, pd.Series):
            table[name] = np.tile(data.to_numpy(), len(units))
        else:
            table[name] = data[units].to_numpy().T.ravel()
    table["group"] = table["country"].map(GROUPS)
    table["name"] = table["country"].map(lambda code: NAMES.get(code, code))
    return table


def _warn_of_gaps(table: pd.DataFrame) -> None:
    gaps = table.isna()
    rows = table[gaps.any(axis=1)]
    if len(rows):
        warn(
            f"{len(rows)} of {len(table)} rows lack {', '.join(table.columns[gaps.any()])}; the "
            f"first is {rows['country'].iloc[0]} {rows['quarter'].iloc[0]}. Gaps are not filled, "
            "and global shocks average the countries present. Check that the inputs cover the "
            "same quarters, and that temperatures start early enough for the filter.",
            DataWarning,
        )


def _warn_of_other_gaps(monthly: pd.DataFrame, quarters: pd.PeriodIndex, real_time: bool) -> None:
    """Gaps outside the panel may leave none in it, and yet move every shock."""
    gaps = monthly.loc[monthly.first_valid_index() : monthly.last_valid_index()].isna()
    quarter = gaps.index.asfreq("Q")
    gaps = gaps[(quarter < quarters.min()) | ((quarter > quarters.max()) & (not real_time))]
    if gaps.any(axis=None):
        month = gaps.any(axis=1).idxmax()
        warn(
            f"{gaps.to_numpy().sum()} monthly temperatures outside the panel's quarters are "
            f"missing; the first is {gaps.loc[month].idxmax()} {month}. Gaps are not filled, and "
            "the seasonal means and the filter are fitted without them, which moves the panel's "
            "shocks. Fill them in, or cut every country's record to the same unbroken span.",
            DataWarning,
        )


def _warn_of_missing_rates(rates: pd.DataFrame) -> None:
    gaps = rates.drop(columns="SAU", errors="ignore").isna()  # GVAR has no Saudi rate.
    if gaps.any(axis=None):
        warn(
            f"The short rate r is missing for {list(gaps.columns[gaps.any()])}, first in "
            f"{gaps.any(axis=1).idxmax()}. rstar averages the other countries there.",
            DataWarning,
        )
