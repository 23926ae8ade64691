"""The panels that the speed benchmark times."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import panelqr as pq
from panelqr.climate import load_panel

TERMS = ["TL", "TG", "VL", "VG", "growth", "inflation", "rer"]


@cache
def climate(folder: str) -> pd.DataFrame:
    """The rows of the climate panel that have every variable."""
    return load_panel(folder).dropna(subset=["y", *TERMS])


def reference(folder: str, **options: Any) -> pq.PanelQuantReg:
    """The paper's model: 33 units, about 176 periods, 99 levels and 8 coefficients."""
    formula = f"y ~ {' + '.join(TERMS)} + C(country) | factor(oil, rstar)"
    return pq.PanelQuantReg.from_formula(formula, climate(folder), time="quarter", **options)


def frame(units: int, periods: int, terms: int) -> pd.DataFrame:
    """The simulator's panel, with noise regressors to make up the number of terms."""
    data, rng = pq.simulate(units, periods, quantiles=0.5, seed=0).data, np.random.default_rng(1)
    return data.assign(**{f"x{k}": rng.standard_normal(len(data)) for k in range(4, terms)})


def short(units: int) -> pd.DataFrame:
    """Ten years of many units, with a regressor that goes with both kinds of effect."""
    rng, rows = np.random.default_rng(0), 10 * units
    unit, year = np.divmod(np.arange(rows), 10)
    effects = rng.normal(size=units)[unit] + rng.normal(size=10)[year]
    x1, x2, x3 = rng.normal(effects / 2), rng.uniform(0, 2, rows), rng.normal(size=rows)
    y = rng.normal(effects + x1 + (x2 - x3) / 2, 1 + x2 / 2)
    return pd.DataFrame({"unit": unit, "year": 2000 + year, "y": y, "x1": x1, "x2": x2, "x3": x3})


def applied(data: pd.DataFrame, factor: bool) -> pq.PanelQuantReg:
    """Common slopes at three levels, with year effects and errors clustered by unit."""
    options = {"common": True, "absorb": ["year"], "cluster": "unit", "quantiles": [0.1, 0.5, 0.9]}
    formula = "y ~ x1 + x2 + x3" + " | factor()" * factor
    return pq.PanelQuantReg.from_formula(formula, data, entity="unit", time="year", **options)


def grid(levels: int) -> np.ndarray:
    """Evenly spaced levels."""
    return np.arange(1, levels + 1) / (levels + 1)


def simulated(units: int, periods: int, levels: int, terms: int) -> pq.PanelQuantReg:
    """A model of that panel, with a factor."""
    formula = f"y ~ {' + '.join(f'x{k}' for k in range(1, terms))} + C(unit) | factor(w1, w2)"
    return pq.PanelQuantReg.from_formula(
        formula, frame(units, periods, terms), quantiles=grid(levels)
    )
