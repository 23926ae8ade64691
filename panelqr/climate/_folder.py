"""The application's data as a folder of four tidy tables."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from panelqr.climate._files import PathLike
from panelqr.climate._panel import build_panel, build_shocks, shock_builder
from panelqr.climate._table import read_table
from panelqr.climate._variables import MACRO, RANGES

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


def load_panel(
    folder: PathLike, *, real_time: bool = False, countries: Iterable[str] | None = None
) -> pd.DataFrame:
    """``y[t] = 400 (log GDP[t+1] - log GDP[t])`` and its regressors, from a tidy folder.

    Parameters
    ----------
    folder : path
        Holds the tables ``macro``, ``temperature``, ``countries`` and ``commodities``, as CSV or
        Excel files, either itself or in a subfolder ``climate``.
    real_time : bool
        Compute each quarter's shocks from temperatures up to that quarter only.
    countries : iterable of str, optional
        Keep these ISO codes, and split their shocks into local and global among themselves.

    Returns
    -------
    DataFrame
        The columns ``country``, ``quarter``, ``growth``, ``y``, ``TL``, ``TG``, ``VL``, ``VG``,
        ``inflation``, ``rer``, ``oil``, ``rstar``, ``group`` and ``name``, which `build_panel`
        defines.
    """
    folder = _locate(folder)
    macro, temperature, labels = _read_inputs(folder)
    commodities = read_commodities(_file(folder, "commodities"))
    panel = build_panel(
        macro, temperature, labels["weight"], commodities, real_time=real_time, countries=countries
    )
    return _label(panel, labels)


def load_shocks(
    folder: PathLike, *, real_time: bool = False, countries: Iterable[str] | None = None
) -> pd.DataFrame:
    """``shock = local + global``: temperature shocks and volatility before splitting and scaling.

    Parameters
    ----------
    folder, real_time, countries
        As for `load_panel`.

    Returns
    -------
    DataFrame
        The rows of `load_panel`, with ``country``, ``quarter``, each country's ``shock`` and
        ``volatility``, their weighted means ``global_shock`` and ``global_volatility`` (all in
        degrees Celsius), ``group`` and ``name``.
    """
    macro, temperature, labels = _read_inputs(_locate(folder))
    shocks = build_shocks(
        macro, temperature, labels["weight"], real_time=real_time, countries=countries
    )
    return _label(shocks, labels)


def real_time_shocks(
    folder: PathLike, *, countries: Iterable[str] | None = None
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """The ``prepare=`` of a backtest that builds ``TL``, ``TG``, ``VL`` and ``VG`` at each origin.

    The seasonal means, the filter and the scales are fitted to the temperatures up to the origin,
    and every earlier shock is revised by them. The weights stay fixed.

    Parameters
    ----------
    folder, countries
        As given to `load_panel`.

    Returns
    -------
    callable
        From the panel's rows up to a quarter, to the same rows with those four columns rebuilt.
    """
    macro, temperature, labels = _read_inputs(_locate(folder))
    return shock_builder(macro, temperature, labels["weight"], countries)


def find_outlines(folder: PathLike) -> Path | None:
    path = _locate(folder) / "world.geojson"
    return path if path.is_file() else None


def read_macro(path: PathLike) -> pd.DataFrame:
    table = read_table(path, ("iso3", "period", *MACRO))
    codes, periods = table.codes("iso3"), table.periods("period", "Q")
    table.check_unique(codes, periods)
    values = {name: table.numbers(name, *RANGES[name]) for name in MACRO}
    return pd.DataFrame({"iso3": codes, "period": periods, **values})


def read_temperature(path: PathLike) -> pd.DataFrame:
    table = read_table(path, ("iso3", "period", "temp"))
    codes, periods = table.codes("iso3"), table.periods("period", "M")
    table.check_unique(codes, periods)
    values = table.numbers("temp", *RANGES["temp"])
    long = pd.DataFrame({"iso3": codes, "period": periods, "temp": values})
    return long.pivot(index="period", columns="iso3", values="temp")


def read_commodities(path: PathLike) -> pd.DataFrame:
    table = read_table(path, ("period", "poil"))
    periods = table.periods("period", "Q")
    table.check_unique(periods)
    return pd.DataFrame({"poil": table.numbers("poil", *RANGES["poil"])}, periods)


def read_countries(path: PathLike) -> pd.DataFrame:
    table = read_table(path, ("iso3", "country", "weight", "group"))
    codes, weights = table.codes("iso3"), table.numbers("weight", *RANGES["weight"])
    table.check_unique(codes)
    groups = [group.upper() for group in table.text("group")]
    for line, weight, group in zip(table.lines, weights, groups, strict=True):
        if np.isnan(weight) or weight == 0:
            table.refuse(line, "the weight is missing or rounded to zero. Give it in full.")
        if group not in ("AE", "EM"):
            table.refuse(line, f"the group is {group!r}. Write AE or EM.")
    return pd.DataFrame({"name": table.text("country"), "weight": weights, "group": groups}, codes)


def _read_inputs(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    macro_file, countries_file = _file(folder, "macro"), _file(folder, "countries")
    macro, labels = read_macro(macro_file), read_countries(countries_file)
    # A file cut short would otherwise change every global series without a word.
    unmatched = sorted(set(macro["iso3"]) ^ set(labels.index))
    if unmatched:
        raise ValueError(
            f"{unmatched} are in only one of {macro_file} and {countries_file}. List the same "
            "countries in both, and choose a subset with countries=."
        )
    return macro, read_temperature(_file(folder, "temperature")), labels


def _label(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table["country"].map(labels[name]) for name in ("group", "name")})


def _locate(folder: PathLike) -> Path:
    folder = Path(folder).expanduser()
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder. Name the one that holds macro.csv.")
    inner = folder / "climate"
    return inner if inner.is_dir() and not _candidates(folder, "macro") else folder


def _candidates(folder: Path, stem: str) -> list[Path]:
    names = {stem + suffix for suffix in _SUFFIXES}
    return sorted(path for path in folder.iterdir() if path.name.lower() in names)


def _file(folder: Path, stem: str) -> Path:
    found = _candidates(folder, stem)
    if not found:
        raise FileNotFoundError(
            f"{folder} has no {stem}.csv or {stem}.xlsx. It needs the tables macro, temperature, "
            "countries and commodities. For the publishers' own files, use build_panel."
        )
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise ValueError(f"{folder} has {names}, which may differ. Keep one of them.")
    return found[0]
