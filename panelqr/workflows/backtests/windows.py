"""What a model knew at an origin, and what it would have forecast from that."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelqr.data import Design, Rows
from panelqr.estimation.fit import Fit
from panelqr.results.forecast import predictive_quantiles
from panelqr.results.intervals import pooled


@dataclass(frozen=True)
class History:
    """A model's whole data, cut at each origin. Origins are positions on ``design``'s calendar."""

    design: Design
    horizon: int
    window: int | None

    def __post_init__(self) -> None:
        program, ahead = self.design._program, self.design.outcome_lead
        delays = program.delays(self.design._recipe, self.horizon)
        for name, expression in program.regressors.items():
            for column, reach in expression.reach.items():
                if (late := max(reach) + delays.get(column, 0)) > 0:
                    raise ValueError(
                        f"With horizon={self.horizon}, {name} is not known until {late} period(s) "
                        "after the origin, so it cannot be backtested. Lag it, or drop it."
                    )
        if self.horizon < max(ahead, 1):
            raise ValueError(
                f"With horizon={self.horizon}, the outcome would be known before it happens. Give "
                f"the model horizon={max(ahead, 1)}."
            )

    @property
    def entities(self) -> pd.Index:
        """Every unit in the data, fitted or not."""
        return self.design._source.entities.set_names([self.design.entity_name])

    @property
    def periods(self) -> np.ndarray:
        """The positions at which the data have rows."""
        return np.unique(self.design._source.table.period) - self.design._first

    def training(self, origin: int) -> Design:
        """The design to fit at an origin."""
        return self.design.known_at(self.design.label(origin), self.horizon, self.window)

    def updated(self, trained: Design, origin: int) -> Design:
        """An earlier window and its transforms, with the rows that have come in since."""
        return Design(self.training(origin)._source, trained._recipe)

    def realised(self, trained: Design) -> Design:
        """A window's transforms on all the data. It serves only to look up outcomes."""
        return Design(self.design._source, trained._recipe)


def model_forecast(fit: Fit, known: Design, rows: Rows, volatility: str | None) -> np.ndarray:
    """A fit's quantiles for some rows, given the drivers known by then."""
    return predictive_quantiles(replace(fit, design=known), rows, volatility)


def monte_carlo_error(fit: Fit) -> float:
    """The chains' error in a typical forecast quantile, as a share of the residuals' size.

    It is judged from how the quarters of the run differ, at each unit's last row.
    """
    posterior, panel = fit.posterior, fit.design.panel
    last = panel.offsets[1:] - 1
    quantiles = np.einsum("cdnlp,np->cdnl", posterior.unit, fit.coordinates.design(panel.x[last]))
    quantiles += posterior.shift(panel, last, kept=True)[..., None]
    parts = np.array_split(
        pooled(quantiles), min(max(4, len(quantiles)), quantiles[..., 0, 0].size)
    )
    variance = np.var([part.mean(axis=0) for part in parts], axis=0, ddof=1) / len(parts)
    return float(np.median(np.sqrt(variance.mean(axis=1)) / posterior.relative_scale))
