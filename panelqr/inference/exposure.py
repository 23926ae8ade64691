"""The shock that the slopes have taken from the factor.

A term that units feel unequally can stand in for their loadings, and the posterior prefers that to
paying for each of them. Its factor then lacks the shock, most of all if that is a trend.
"""

import numpy as np

from panelqr.inference.checks.stand_ins import StandIns
from panelqr.inference.feedback import demean, summing, typical_length
from panelqr.inference.nuisance import NEGLIGIBLE, Loaded, own_shares
from panelqr.samplers import Target

_ROWS_PER_SERIES = 5  # A unit needs so many for each mean on which it loads.


def whole_factors(target: Target, loaded: Loaded, residuals: np.ndarray) -> Loaded:
    """The factors as they would be at slopes that no unequal shock can move.

    Those let each unit load on the terms' means by period too (Pesaran, 2006).
    """
    if loaded is None or not len(free := np.flatnonzero(own_shares(target) > NEGLIGIBLE)):
        return loaded
    x, ones, total = target.boxed_x[:, free], np.ones(len(residuals)), summing(target.period)
    one, two = (demean(x, [target.unit, *more], ones) for more in ([], [target.period]))
    means = total @ (one - two) / np.maximum(total @ ones, 1)[:, None]
    count = int(typical_length(target.unit)) // _ROWS_PER_SERIES
    chosen = np.argsort(-means.var(axis=0) / two.var(axis=0))[:count]
    fits = StandIns(x, residuals, target.unit, target.period, True, tuple(target.effects.T))
    factors = loaded[0].copy()
    factors[:, 0] -= means @ fits.with_series(np.c_[factors, means[:, chosen]])
    return factors, loaded[1]
