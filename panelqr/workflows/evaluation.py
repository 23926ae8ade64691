"""What a backtest found: its forecasts, and the tables that score them."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.workflows.scoring import (
    CRPS_WEIGHTS,
    coverage_test,
    crps_weights,
    mean_test,
    tick_loss,
)

TAIL = 0.1
SCORES = ("tail", "crps", *(f"crps_{name}" for name in CRPS_WEIGHTS if name != "uniform"))


@dataclass(frozen=True)
class Cases:
    """m forecasts of L quantiles by each of K forecasters, the model first.

    Attributes
    ----------
    names : tuple of str
        The forecasters.
    entities, origins : Index
        The labels that ``entity`` and ``origin``, of shape (m,), point into.
    outcome : ndarray of shape (m,)
        NaN where it is not known.
    quantiles : ndarray of shape (K, m, L)
        NaN where a forecaster gave none.
    """

    names: tuple[str, ...]
    levels: np.ndarray
    horizon: int
    entities: pd.Index
    origins: pd.Index
    entity: np.ndarray
    origin: np.ndarray
    outcome: np.ndarray
    quantiles: np.ndarray

    def take(self, keep: np.ndarray) -> "Cases":
        """Some of the cases."""
        picked = {name: getattr(self, name)[keep] for name in ("entity", "origin", "outcome")}
        return replace(self, **picked, quantiles=self.quantiles[:, keep])

    def scored(self) -> "Cases":
        """The cases with an outcome and every forecast, so that all are judged on the same ones."""
        complete = np.isfinite(self.outcome) & np.isfinite(self.quantiles).all(axis=(0, 2))
        if not complete.any():
            missing = ~np.isfinite(self.quantiles).all(axis=2).any(axis=1)
            silent = [name for name, none in zip(self.names, missing, strict=True) if none]
            why = f"{silent} gave no forecast: the windows hold too few rows per unit"
            raise ValueError(f"Nothing can be scored: {why if silent else 'no outcome is known'}.")
        return self.take(complete)

    @property
    def index(self) -> pd.MultiIndex:
        """Each case's unit and origin."""
        return pd.MultiIndex.from_arrays([self.entities[self.entity], self.origins[self.origin]])

    @property
    def columns(self) -> pd.Index:
        """The forecasters, as labels."""
        return pd.Index(self.names, name="forecaster")

    def losses(self) -> np.ndarray:
        """Tick losses, of shape (K, m, L)."""
        return tick_loss(self.outcome[:, None] - self.quantiles, self.levels)

    def position(self, benchmark: str | None) -> int:
        """A benchmark's place among the forecasters. By default it is the first benchmark."""
        if len(self.names) == 1:
            raise ValueError("This backtest has no benchmarks. Run it with benchmarks=['unit_qr'].")
        if benchmark is None:
            return 1
        return self.names.index(_checks.one_of("benchmark", benchmark, self.names))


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
