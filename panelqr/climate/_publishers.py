"""Readers for the files as their publishers offer them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from panelqr.climate._countries import CODES
from panelqr.climate._files import read_sheets
from panelqr.climate._table import PathLike, Table, find_table, is_code, read_table, refuse_header
from panelqr.climate._variables import MACRO, RANGES

_COUNTRY_HEADER = ("date", "y", "Dp")


def read_gvar(path: PathLike) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the GVAR database's workbook of country data, which has a sheet per country.

    Parameters
    ----------
    path : path
        The workbook, as xls or xlsx.

    Returns
    -------
    macro : DataFrame
        A row per country and quarter: ``iso3``, ``period``, ``y`` (log real GDP), ``Dp`` (the
        change in log CPI), ``r`` (the short rate, ``0.25 ln(1 + R/100)``) and ``ep`` (the log
        real exchange rate). ``r`` and ``ep`` are missing where a sheet lacks them. The euro area's
        sheet, where there is one, has the code ``EURO``.
    commodities : DataFrame
        The log oil price, ``poil``, by quarter.

    References
    ----------
    Mohaddes and Raissi, the GVAR database, 2023 vintage. doi:10.17632/kfp5fhgkvf.1
    """
    sheets = read_sheets(Path(path).expanduser())
    if sheets[0].name is None:
        raise ValueError(
            f"{path} is not an Excel workbook. GVAR's country data has a sheet per country, which "
            "a text file cannot hold: pass the xls file, or save it as xlsx."
        )
    countries: dict[str, pd.DataFrame] = {}
    prices: dict[str, pd.Series] = {}
    for sheet in sheets:
        code = CODES.get(" ".join(str(sheet.name).replace("_", " ").upper().split()))
        table = find_table(sheet, _COUNTRY_HEADER)
        if code and not table:
            refuse_header([sheet], _COUNTRY_HEADER)
        if table and (not code or code in countries):
            raise ValueError(
                f"{sheet.where()}: holds a country's data, but its name is "
                f"{'a second one for ' + code if code else 'not a GVAR country'}. Restore the "
                "name that it had, or delete the sheet."
            )
        table = table or find_table(sheet, ("date", "poil"))
        if not table:
            continue
        periods = table.periods("date", "Q")
        table.check_unique(periods)
        if code:
            values = {name: _optional(table, name) for name in MACRO}
            countries[code] = pd.DataFrame({"iso3": code, "period": periods, **values})
        if "poil" in table:
            prices[str(sheet.name)] = pd.Series(table.numbers("poil", *RANGES["poil"]), periods)
    if not countries:
        refuse_header(sheets, _COUNTRY_HEADER)
    macro = pd.concat(countries.values()).sort_values(["iso3", "period"], ignore_index=True)
    return macro, _agreed_oil_price(prices, path)


def read_ppp_weights(path: PathLike, *, years: Iterable[int] = (2014, 2015, 2016)) -> pd.Series:
    """``w[i] = mean(GDP[i, years]) / sum(mean(GDP[j, years]))``, from GVAR's PPP GDP workbook.

    Parameters
    ----------
    path : path
        A workbook or CSV file with a column ``Country Code`` and a column per year.
    years : iterable of int
        The years to average. The default is the paper's.

    Returns
    -------
    Series
        Weights by ISO code, summing to one. A country that lacks any of the years has none.
    """
    columns = [str(year) for year in years]
    if not columns:
        raise ValueError("years is empty. Give at least one, such as years=[2015].")
    table = read_table(path, ("Country Code", *columns))
    if "Country Name" in table:
        table.drop([str(name).casefold() == "world" for name in table.cells("Country Name")])
    codes = table.codes("Country Code")
    table.check_unique(codes)
    gdp = table.amounts(columns, "a country's GDP").mean(axis=1)
    if np.isnan(gdp).all():
        table.refuse(table.header_line, f"no country has all of {columns}. Choose other years.")
    index = pd.Index(codes, name="iso3")
    return pd.Series(gdp / np.nansum(gdp), index, name="weight").sort_index()


def read_weighted_climate(path: PathLike) -> pd.DataFrame:
    """Read monthly temperatures by country from the Weighted Climate Dataset.

    Parameters
    ----------
    path : path
        A CSV file or workbook with a column ``Date`` of months (``X194001``) and a column per
        country.

    Returns
    -------
    DataFrame
        Degrees Celsius: a monthly PeriodIndex by a column per ISO code.

    References
    ----------
    Gortan, Testa, Fagiolo and Lamperti (2024), Scientific Data.
    doi:10.6084/m9.figshare.c.6973998.v1
    """
    table = read_table(path, ("Date",))
    periods = table.periods("Date", "M")
    table.check_unique(periods)
    codes = [name.upper() for name in table.columns if is_code(name.upper())]
    if not codes:
        table.refuse(
            table.header_line,
            "no column is named by a country code, such as DEU. Download monthly temperature by "
            "country (gadm0), with a column per country.",
        )
    values = {code: table.numbers(code, *RANGES["temp"]) for code in codes}
    frame = pd.DataFrame(values, periods).rename_axis(index="period", columns="iso3")
    return frame.sort_index().sort_index(axis=1)


def _optional(table: Table, name: str) -> np.ndarray | float:
    return table.numbers(name, *RANGES[name]) if name in table else np.nan


def _agreed_oil_price(prices: dict[str, pd.Series], path: PathLike) -> pd.DataFrame:
    if not prices:
        raise ValueError(f"{path}: no sheet has the oil price, 'poil'. Restore that column.")
    # Every sheet repeats the price, so a difference means an edit or a shifted column.
    copies = pd.DataFrame(prices).sort_index()
    differ = copies[copies.max(axis=1) - copies.min(axis=1) > 1e-6]
    if len(differ):
        first = differ.iloc[0]
        raise ValueError(
            f"{path}: the sheets {first.idxmin()!r} and {first.idxmax()!r} disagree on 'poil' in "
            f"{first.name}. Make them agree, or keep that column in one sheet only."
        )
    return copies.max(axis=1).to_frame("poil").rename_axis("period")
