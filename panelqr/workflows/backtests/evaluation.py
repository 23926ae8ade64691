"""What a backtest found: its forecasts, and the tables that score them."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.forecasting import adequacy
from panelqr.forecasting.cases import Cases
from panelqr.forecasting.scoring import CRPS_WEIGHTS, coverage_test, crps_weights, mean_test

TAIL = 0.1
SCORES = ("tail", "crps", *(f"crps_{name}" for name in CRPS_WEIGHTS if name != "uniform"))


def score_weights(levels: np.ndarray, score: Any) -> np.ndarray:
    """The weights on the levels' tick losses that make a named score, or pick one level."""
    if isinstance(score, Real):
        weights = np.isclose(levels, float(score), rtol=0, atol=1e-9).astype(float)
        if not weights.any():
            raise ValueError(f"The level {score} was not forecast. Choose from {levels.tolist()}.")
        return weights
    if _checks.one_of("score", score, SCORES) != "tail":
        return crps_weights(levels, score.partition("_")[2] or "uniform")
    inside = levels < TAIL + 1e-9
    if not inside.any():
        raise ValueError(
            f"The tail score averages the levels up to {TAIL}, and the grid starts at "
            f"{levels[0]:g}. Choose score='crps', or a level."
        )
    return inside / inside.sum()


def main_score(levels: np.ndarray, score: Any = None) -> Any:
    """The score asked for; by default the tail score, if the grid reaches the tail."""
    if score is not None:
        return score
    return "tail" if levels[0] < TAIL + 1e-9 else "crps"


def mean_by(cases: Cases, values: np.ndarray, by: str) -> pd.DataFrame:
    """The means of values (m, k) for each unit, or for each origin."""
    means = pd.DataFrame(values).groupby(getattr(cases, by)).mean()
    return means.set_axis((cases.entities if by == "entity" else cases.origins)[means.index])


def relative_scores(
    cases: Cases, forecaster: str, benchmark: str | None, scores: Any
) -> pd.DataFrame:
    """Each unit's mean score over the benchmark's, a column for each score."""
    levels, losses = cases.levels, cases.losses()
    if scores is None:
        scores = [tau for tau in (0.01, 0.05, 0.1) if np.isclose(levels, tau).any()]
        scores += dict.fromkeys([main_score(levels), "crps"])
    scores = list(scores) if pd.api.types.is_list_like(scores) else [scores]
    weights = np.column_stack([score_weights(levels, score) for score in scores])
    own = cases.names.index(_checks.one_of("forecaster", forecaster, cases.names))
    top, bottom = (
        mean_by(cases, losses[k] @ weights, "entity") for k in (own, cases.position(benchmark))
    )
    return (top / bottom).set_axis(pd.Index(scores, dtype=object, name="score"), axis=1)


def hit_rates(cases: Cases) -> pd.DataFrame:
    """The share of outcomes below each quantile, with a test that it equals the level."""
    rows = [
        ((errors < 0).mean(), *coverage_test(errors, level, cases.origin, cases.horizon))
        for quantiles in cases.quantiles
        for level, errors in zip(cases.levels, cases.outcome - quantiles.T, strict=True)
    ]
    index = pd.MultiIndex.from_product([cases.names, cases.levels], names=["forecaster", "tau"])
    return pd.DataFrame(rows, index, ["rate", "std_error", "pvalue"])


def diebold_mariano(cases: Cases, score: Any) -> pd.DataFrame:
    """The model's mean score less each benchmark's, with a test that they are equal."""
    cases.position(None)
    own, *others = cases.losses() @ score_weights(cases.levels, score)
    rows = [
        ((own - other).mean(), *mean_test(own - other, cases.origin, cases.horizon))
        for other in others
    ]
    columns = ["difference", "std_error", "statistic", "pvalue"]
    return pd.DataFrame(rows, cases.columns[1:].rename("benchmark"), columns)


def pit_bands(cases: Cases, forecaster: str, alpha: float) -> pd.DataFrame:
    """By level: the ``share`` of PITs below it, and the ends of the bands for a uniform's."""
    errors = cases.outcome[:, None] - np.sort(cases.of(forecaster), axis=1)
    bands = adequacy.bands(errors, cases.levels, cases.origin, cases.horizon, alpha)
    columns = ["share", "lower", "upper", "joint_lower", "joint_upper"]
    share = (errors < 0).mean(axis=0) + (errors == 0).mean(axis=0) / 2
    return pd.DataFrame(np.column_stack([share, *bands]), cases.levels, columns)


def dq_test(cases: Cases, forecaster: str, tau: float, lags: int) -> pd.DataFrame:
    """The dynamic quantile test of each unit."""
    if not isinstance(tau, Real):
        raise TypeError(f"tau must be one of the levels {cases.levels.tolist()}, not {tau!r}.")
    quantile = cases.of(forecaster)[:, score_weights(cases.levels, tau).argmax()]
    rows = {}
    for unit, own in pd.Series(cases.entity).groupby(cases.entity).indices.items():
        series = cases.outcome[own], quantile[own], cases.origin[own]
        test = adequacy.dynamic_quantile(*series, float(tau), cases.horizon, lags)
        rows[unit] = len(own), (cases.outcome[own] < quantile[own]).mean(), *test
    columns = ["nobs", "rate", "statistic", "pvalue"]
    return pd.DataFrame(list(rows.values()), cases.entities[list(rows)], columns)
