"""How many factors a model has, and the priors of its loadings and absorbed effects."""

from functools import partial

import numpy as np

from panelqr.data import Panel
from panelqr.equations.state import LoadingsPrior
from panelqr.inference.checks.stand_ins import StandIns
from panelqr.inference.pilot import Pilot, fit_pilot
from panelqr.specification import Specification

# Where no debiasing step undoes the shrinkage of absorbed effects, their prior is so much wider.
_UNSHRUNK = 10.0


def most_factors(panel: Panel) -> int:
    """More than this would leave the errors too little."""
    return max(min(panel.n_units, len(np.unique(panel.period))) // 2, 1)


def check_factors(panel: Panel, factors: int | str) -> None:
    """Refuse a count that the formula or the panel cannot have."""
    if factors != 1 and panel.drivers is None:
        raise ValueError(
            f"factors={factors!r} needs a model with a factor. End the formula with '| factor()', "
            "or pass factor=True with arrays."
        )
    if isinstance(factors, int) and factors > (most := most_factors(panel)):
        raise ValueError(
            f"{factors} factors would take up most of the variation of {panel.n_units:,} units "
            f"over {panel.n_periods:,} periods. Pass at most factors={most}."
        )


def first_fit(
    panel: Panel, remoteness: np.ndarray, spec: Specification, common: np.ndarray, overlap: int
) -> Pilot:
    """The pilot. Under "auto", the residuals of equal loadings say how many factors it has."""
    fit = partial(
        fit_pilot, panel, remoteness, spec.resistant, spec.debias, common, spec.moving_scale
    )
    check_factors(panel, spec.factors)  # A backtest's window may bear fewer than the whole panel.
    if panel.drivers is None or spec.loadings == "equal" or panel.n_units == 1:
        return fit()
    if isinstance(spec.factors, int):
        return fit(spec.factors)
    equal = fit()
    residuals = equal.residuals + equal.shocks.factors[panel.period, 0]
    fits = StandIns.of(panel, panel.x[:, 1:] / remoteness[:, None], residuals)
    return fit(min(fits.factor_count(overlap), most_factors(panel)))


def loadings_prior(pilot: Pilot) -> LoadingsPrior | None:
    """None if the pilot held the loadings equal."""
    shocks = pilot.shocks
    if not shocks.unequal:
        return None
    first = np.arange(shocks.loadings.shape[1]) == 0
    sd = np.outer(shocks.widths, np.where(first, np.sqrt(shocks.variance), 1.0))
    mean = np.where(first, shocks.centres[:, None], shocks.loadings)
    return LoadingsPrior(mean, sd, shocks.loadings)


def effect_sd(pilot: Pilot, spec: Specification) -> np.ndarray:
    """The width of each absorbed effect's prior."""
    return np.sqrt(pilot.shocks.effect_variances) * (1.0 if spec.debias else _UNSHRUNK)
