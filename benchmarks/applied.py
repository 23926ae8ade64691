"""Common slopes, absorbed effects and clusters on three real panels, beside other estimators.

    python benchmarks/applied.py [--surplus surplus.csv]

The third panel is Persson and Tabellini's, as in Rios-Avila's replication of ``mmqreg``.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from linearmodels import PanelOLS
from linearmodels.datasets import munnell, wage_panel
from scipy import optimize, sparse
from study import markdown

import panelqr as pq

LEVELS = [0.25, 0.5, 0.75]
# The median's slopes and clustered errors, from github.com/friosavila/mmqreg.
MMQREG = {
    "polity_gt": (0.108, 0.043),
    "lyp": (-0.765, 0.484),
    "trade": (0.030, 0.008),
    "prop1564": (0.124, 0.032),
    "prop65": (0.035, 0.070),
    "lspl": (0.684, 0.036),
    "oil_im": (-0.046, 0.010),
    "oil_ex": (-0.005, 0.020),
    "ygap": (0.009, 0.023),
}


def median_regression(y: np.ndarray, x: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """The slopes of the plain median regression with a dummy for each level, by its dual."""
    rows = np.arange(len(y))
    dummies = [sparse.csr_array((np.ones(len(y)), (pd.factorize(g)[0], rows))) for g in groups]
    design = sparse.vstack([sparse.csr_array(x.T), *dummies])
    found = optimize.linprog(-y, A_eq=design, b_eq=np.zeros(design.shape[0]), bounds=(-1, 1))
    return -found.eqlin.marginals[: x.shape[1]]


def with_dummies(data: pd.DataFrame, terms: list[str], years: bool, repeats: int) -> Any:
    """Those slopes, and their errors from resampling whole units."""
    units, rng = list(data.groupby("unit").indices.values()), np.random.default_rng(0)

    def slopes(chosen: Any) -> np.ndarray:
        rows = data.iloc[np.concatenate([units[k] for k in chosen])]
        unit = np.arange(len(chosen)).repeat([len(units[k]) for k in chosen])
        groups = [unit, *[rows["year"].to_numpy()] * years]
        return median_regression(rows["y"].to_numpy(), rows[terms].to_numpy(float), groups)

    draws = [slopes(rng.integers(len(units), size=len(units))) for _ in range(repeats)]
    return slopes(range(len(units))), np.std(draws, axis=0, ddof=1)


def jackknifed(data: pd.DataFrame, terms: list[str]) -> np.ndarray:
    """The median regression's half-panel jackknife, on rows sorted by time within units."""
    units = data.groupby("unit")
    halves = 2 * units.ngroup() + (units.cumcount() >= units["y"].transform("size") // 2)
    y, x = data["y"].to_numpy(), data[terms].to_numpy(float)
    whole, split = (median_regression(y, x, [each.to_numpy()]) for each in (data["unit"], halves))
    return 2 * whole - split


def compare(data: pd.DataFrame, terms: list[str], years: bool, repeats: int) -> dict[str, Any]:
    """By estimator, the slopes and their errors."""
    model = pq.PanelQuantReg.from_formula(
        f"y ~ {' + '.join(terms)}",
        data,
        entity="unit",
        time="year",
        quantiles=LEVELS,
        common=True,
        absorb="year" if years else None,
        cluster="unit",
    )
    with warnings.catch_warnings(record=True) as caught:
        res = model.fit(seed=0, n_jobs=1)
    print(*(f"Warning: {each.message}" for each in caught), sep="\n")
    panel = data.set_index(["unit", "year"])
    ols = PanelOLS(panel["y"], panel[terms], entity_effects=True, time_effects=years).fit(
        cov_type="clustered", cluster_entity=True, auto_df=False, count_effects=False
    )
    return {
        "panelqr": (res.params.loc[terms, 0.5], res.bse.loc[terms, 0.5]),
        "median, dummies": with_dummies(data, terms, years, repeats),
        "linearmodels": (ols.params, ols.std_errors),
    }


def show(terms: list[str], found: dict[str, Any]) -> None:
    """Print slopes with their errors in brackets."""
    columns = [[f"{b:.3f} ({e:.3f})" for b, e in zip(*v, strict=True)] for v in found.values()]
    print(markdown(["term", *found], map(list, zip(terms, *columns, strict=True))), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surplus", type=Path, help="the file of government surpluses")
    parser.add_argument("--repeats", type=int, default=200, help="bootstrap samples")
    options = parser.parse_args()

    wages = wage_panel.load().rename(columns={"nr": "unit", "lwage": "y"})
    wages["expersq"] /= 100
    states = munnell.load().rename(columns={"STATE": "unit", "YR": "year"})
    states[["y", "P_CAP", "PC", "EMP"]] = 100 * np.log(states[["GSP", "P_CAP", "PC", "EMP"]])
    states["unit"] = states["unit"].astype(str)
    for name, data, terms in (
        ("wage_panel", wages, ["union", "married", "expersq"]),
        ("munnell", states, ["P_CAP", "PC", "EMP", "UNEMP"]),
    ):
        print(f"\n{name}\n")
        show(terms, compare(data, terms, True, options.repeats))
    if options.surplus:
        print("\nsurplus\n")
        data = pd.read_csv(options.surplus).rename(columns={"ctrycd": "unit", "spl": "y"})
        found = compare(data, list(MMQREG), False, options.repeats)
        show(list(MMQREG), found | {"mmqreg": np.array(list(MMQREG.values())).T})
        slopes = dict(zip(MMQREG, jackknifed(data, list(MMQREG)), strict=True))
        print(f"\nlspl by the median with dummies, jackknifed: {slopes['lspl']:.3f}")


if __name__ == "__main__":
    main()
