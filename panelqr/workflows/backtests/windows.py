"""What a model knew at an origin, and what it would have forecast from that."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data import Design, Rows
from panelqr.data.frames.columns import show
from panelqr.data.newdata import _like
from panelqr.data.source import Source
from panelqr.estimation.fit import Fit
from panelqr.results.forecast import predictive_quantiles
from panelqr.results.intervals import pooled
from panelqr.workflows.backtests.vintages import Vintage, build, frame_of, revised


@dataclass(frozen=True, eq=False)
class History:
    """A model's whole data, cut at each origin. Origins are positions on ``design``'s calendar.

    ``prepare=`` reads ``data``, the user's frame. ``vintages`` holds what it built at each origin,
    and ``final`` the outcome's columns as it builds them from all the data.
    """

    design: Design
    horizon: int
    window: int | None
    data: pd.DataFrame | None = None
    vintages: dict[int, Vintage] = field(default_factory=dict)
    final: Vintage = field(default_factory=dict)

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

    def _realised_by(self, origin: int) -> dict[str, int]:
        """The last source position at which each of the outcome's columns is known."""
        delays = self.design._program.delays(self.design._recipe, self.horizon)
        return {column: self.design._first + origin - late for column, late in delays.items()}

    def _known(self, origin: int) -> Source:
        source = self.design._source.until(self.design._first + origin, self._realised_by(origin))
        return revised(source, self.vintages.get(origin, {}))

    def prepared(self, prepare: Callable[[pd.DataFrame], Any], labels: Iterable[Any]) -> "History":
        """The history with the columns that ``prepare`` builds at each of these origins."""
        design, vintages, constructed = self.design, {}, False
        frame, whole = frame_of(design, self.data), design._source
        outcome = list(design._program.outcome.reach)
        for label in labels:
            origin = design.position(label)
            source = self._known(origin)
            rows = whole.table.period <= design._first + origin
            known = {c: source.table.period <= at for c, at in self._realised_by(origin).items()}
            try:
                vintages[origin] = vintage = build(prepare, frame[rows], source, known)
            except Exception as error:
                error.add_note(f"prepare had the columns {list(frame)[:30]}, up to {show(label)}.")
                raise
            for column in vintage.keys() & outcome:
                new, old = vintage[column].astype(object), source.table.columns[column]
                constructed |= bool((new.notna() & (new != old.astype(object))).any())
        # It sees later data only if it must, and only once every forecast's inputs are fixed.
        final = build(prepare, frame, whole, {}) if constructed else {}
        return replace(self, vintages=vintages, final={c: final[c] for c in outcome if c in final})

    def only(self, labels: Iterable[Any]) -> "History":
        """The history with only the vintages of some origins, to send to a worker."""
        origins = {self.design.position(label) for label in labels}
        vintages = {at: each for at, each in self.vintages.items() if at in origins}
        return replace(self, data=None, vintages=vintages)

    def training(self, origin: int) -> Design:
        """The design to fit at an origin."""
        design, label = self.design, self.design.label(origin)
        if self.vintages.get(origin):
            try:
                design = Design(self._known(origin), design._recipe)
            except ValueError as error:
                raise type(error)(f"With the data prepared at {show(label)}: {error}") from None
        return design.known_at(label, self.horizon, self.window)

    def updated(self, trained: Design, fitted_at: int, origin: int) -> Design:
        """An earlier window and its transforms, with the rows that have come in since."""
        source, realised, kept = self._known(origin), self._realised_by(fitted_at), {}
        period, before = source.table.period, trained._source.table
        # The coefficients belong to the values that the fit saw, so those are not revised.
        for name in self.vintages.get(fitted_at, {}) | self.vintages.get(origin, {}):
            last = realised.get(name, self.design._first + fitted_at)
            values = _like(source.table.columns[name], before.columns[name], name).copy()
            values[period <= last] = before.columns[name][before.period <= last].to_numpy()
            kept[name] = values
        return Design(revised(source, kept), trained._recipe)

    def outcomes(self, trained: Design, origin: int) -> np.ndarray:
        """What an origin's rows came to, by a window's transforms."""
        source = revised(self.design._source, self.final)
        here = np.flatnonzero(source.table.period == self.design._first + origin)
        rows, memory = source.in_user_order(here), trained._sample.memory
        return trained._program.response(trained._recipe, source.table, rows, memory)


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
