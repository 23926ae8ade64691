"""Whether the common shocks recur with the calendar, which their forecasts know nothing of."""

import numpy as np
from scipy import special

from panelqr.data.fences import unit_medians
from panelqr.equations.shifts import drawn_shifts
from panelqr.estimation.fit import Fit
from panelqr.exceptions import CalibrationWarning, warn
from panelqr.forecasting.origin import sample_end
from panelqr.numerics.spans import recurs

# Half-years, quarters, working days, days, months, hours and weeks.
_LENGTHS = (2, 4, 5, 7, 12, 24, 52)
_CHANCE, _LEAST_CYCLES = 1e-4, 3
_MATTERS = 0.2  # The share of an AR(1)'s error variance.
_BOUND = 2.0  # On an innovation, in multiples of the size that nine in ten keep within.


def season(values: np.ndarray, period: np.ndarray) -> int:
    """The length of a series' surest season, by F tests of an AR(1)'s innovations; 0 with none."""
    later = np.flatnonzero(np.diff(period) == 1) + 1
    if not (lengths := [each for each in _LENGTHS if len(later) >= _LEAST_CYCLES * each]):
        return 0
    plain = np.c_[np.ones(len(later)), values[later - 1] - values.mean()]
    errors = values[later] - plain @ np.linalg.lstsq(plain, values[later], rcond=None)[0]
    bound = _BOUND * np.quantile(np.abs(errors), 0.9) + 1e-300
    errors, found = (errors / bound).clip(-1, 1), [(_CHANCE, 0)]
    for length in lengths:
        x = np.c_[np.eye(length)[period[later] % length], plain[:, 1]]
        left = errors - x @ np.linalg.lstsq(x, errors, rcond=None)[0]
        kept, df = (left @ left + 1e-12) / (errors.var() * len(x) + 1e-12), len(x) - length - 1
        if 1 - kept * (len(x) - 2) / df > _MATTERS:
            found.append((special.betainc(df / 2, (length - 1) / 2, kept), length))
    return min(found)[1]


def warn_of_season(fit: Fit) -> None:
    """For rows that are forecast. The terms, and effects whose levels recur, may hold a season."""
    panel, posterior = fit.design.panel, fit.posterior
    unknown = [part for part in posterior.shifts if not recurs(part.codes(panel), panel.period)]
    left = sample_end(fit).residuals + drawn_shifts(unknown, posterior.arrays, panel)
    if length := season(unit_medians(left, panel.period), np.unique(panel.period)):
        warn(
            f"The shocks that units share recur every {length} periods. A forecast does not know "
            "of that season, so it is too high in some periods and too low in others. Add the "
            "season's column to the formula, as in 'C(month) | factor()', in place of any "
            "absorbed periods.",
            CalibrationWarning,
        )
