"""Errors that persist: a forecast carries a unit's last one on, and is narrower for knowing it."""

from dataclasses import replace

import numpy as np

from panelqr.equations.moving_scale import typical_size
from panelqr.forecasting.origin import Origin
from panelqr.inference.feedback import kendall, neighbours, typical_length

# Less persistence than the first is left to the centres' slow averages.
_LEAST, _MOST, _SURE = 0.15, 0.99, 3.0
_BOUND = 4.0  # In typical errors.


class Carry:
    """An AR(1) that all units' residuals share, over the ``gap`` until an outcome is known.

    Attributes
    ----------
    persistence : float
        It is 0 unless it is surely more.
    news : Origin
        With the innovations, at the residuals' size, in their place.
    """

    def __init__(self, origin: Origin, sizes: np.ndarray, gap: int) -> None:
        unit, period, errors = origin.panel.unit, origin.panel.period, origin.residuals
        earlier, later = neighbours(unit, period, gap)
        bound = _BOUND * typical_size(errors / sizes[unit]) * sizes[unit]
        bounded = np.clip(errors / bound, -1, 1)
        found = bounded[earlier] @ bounded[later] / (bounded[earlier] @ bounded[earlier] + 1e-300)
        doubt = _LEAST**2 + _SURE**2 * gap / max(len(later), 1)
        sure = np.sqrt(max(1 - doubt / found**2, 0)) if found > 0 else 0.0
        self.persistence = min(sure * (found + kendall(found, typical_length(unit))), _MOST)
        self.news, self._gap = origin, gap
        last = np.flatnonzero(np.diff(unit, append=-1))
        kept = zip(errors[last], origin.panel.n_periods - 1 - period[last], strict=True)
        self._last = dict(zip(unit[last].tolist(), kept, strict=True))
        if self.persistence:
            news = errors.copy()
            news[later] -= self.persistence * errors[earlier]
            news[later] *= typical_size(bounded) / typical_size(news[later] / bound[later])
            self.news = replace(origin, residuals=news)

    def ahead(self, unit: int, steps: int) -> tuple[float, float]:
        """What is left of a unit's last error some periods on, and of the errors' usual size."""
        error, age = self._last.get(unit, (0.0, np.inf))
        kept = self.persistence ** max((steps + age) / self._gap, 1)
        return kept * error, np.sqrt(1 - kept**2)
