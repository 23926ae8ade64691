"""What a shared term's latest values have already done to the outcomes that a forecast starts from.

A projection's slope is the whole response, and a factor carries its first part forward too. That
would count twice. The correction takes the term from the data, so a scenario still moves a forecast
by the slope.
"""

from functools import cached_property

import numpy as np

from panelqr.equations.factor import Factor
from panelqr.equations.part import Shift
from panelqr.estimation.fit import Fit
from panelqr.inference.timing import Timing


class Impacts:
    """For forecasts from the first ``end`` periods."""

    def __init__(self, fit: Fit, end: int) -> None:
        self._fit, self._end = fit, end
        self._found: dict[tuple[str, int], float] = {}

    @cached_property
    def _series(self) -> np.ndarray:
        """The shared terms by period, up to a horizon after the sample; zero where unknown."""
        design, horizon = self._fit.design, self._fit.spec.horizon
        retimed = self._fit.record.unflattened and design.overlap(horizon) > horizon
        terms, panel = design.common_terms if retimed else [], design.panel
        series = np.full((panel.n_periods + horizon, len(terms)), np.nan)
        for rows in (design.pending(), panel) if terms else ():
            near = rows.period < len(series)
            series[rows.period[near]] = rows.x[near][:, terms]
        seen = series[np.unique(panel.period)]
        series = series.clip(seen.min(axis=0), seen.max(axis=0)) - seen.mean(axis=0)
        return np.nan_to_num(series / seen.std(axis=0))

    def _move(self, part: Factor, steps: int) -> float:
        series, draws, last = self._series, self._fit.posterior.arrays, self._end - 1
        periods = np.unique(self._fit.design.panel.period)
        # The slope that is left in the factor, given its value so many periods before.
        rows = series[periods], periods, draws[part.key("drivers")]
        if not (timing := Timing.of(*rows, draws, part, steps)):
            return 0.0
        factor = draws[part.name].mean(axis=(0, 1))[periods]
        carried = draws[part.key("dynamics")][..., 0].mean() ** steps * series[last]
        return float((series[last + steps] - carried) @ timing.solve(factor[None])[0] @ factor)

    def move(self, part: Shift, steps: int) -> float:
        """What to add to a part's expected value so many periods on."""
        if not (isinstance(part, Factor) and 0 < steps <= self._fit.spec.horizon):
            return 0.0
        if (part.name, steps) not in self._found:
            self._found[part.name, steps] = self._move(part, steps) if self._series.size else 0.0
        return self._found[part.name, steps]
