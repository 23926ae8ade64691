"""Forecasts of the past by several forecasters, beside the outcomes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.forecasting.scoring import tick_loss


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

    def of(self, forecaster: str) -> np.ndarray:
        """One forecaster's quantiles, of shape (m, L)."""
        return self.quantiles[
            self.names.index(_checks.one_of("forecaster", forecaster, self.names))
        ]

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
