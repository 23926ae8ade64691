"""Tiny panels and short chains."""

import warnings
from contextlib import contextmanager

import pandas as pd

import panelqr as pq

LEVELS = [0.05, 0.1, 0.5, 0.9]
SHORT = {"draws": 8, "warmup": 6, "chains": 1, "seed": 0, "n_jobs": 1}
FORMULA = "y ~ x1 + center(x2) + y | factor(w1)"


@contextmanager
def quiet():
    """These chains are too short to converge, and these panels too small to calibrate."""
    with warnings.catch_warnings():
        for kind in (pq.ConvergenceWarning, pq.CalibrationWarning, pq.ExtrapolationWarning):
            warnings.simplefilter("ignore", kind)
        yield


def small_panel():
    """Four named units over the quarters 2000Q1-2009Q4."""
    data = pq.simulate(4, 40, seed=0).data
    quarters = pd.period_range("2000Q1", periods=40, freq="Q")
    return data.assign(
        unit=data["unit"].map(dict(enumerate("ABCD"))), period=quarters[data["period"]]
    )


def projections(data, horizons=(1, 4), formula=FORMULA, **options):
    return pq.QuantileLocalProjections.from_formula(
        formula,
        data,
        entity="unit",
        time="period",
        horizons=horizons,
        **{"quantiles": LEVELS} | options,
    )


def backtest(model, start="2008Q2", **options):
    with quiet():
        return pq.backtest(model, start, **SHORT | options)
