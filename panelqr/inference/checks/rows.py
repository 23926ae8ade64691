"""What a check is given, and what it returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelqr.data import Design
from panelqr.inference.checks.stand_ins import StandIns
from panelqr.inference.feedback import typical_length

# A slope moves if it goes this many standard errors, which takes a 90% interval's cover to 0.66.
MOVE = 1.25
# A fault that is surely there is no false alarm, and counts from a cover of 0.8 on.
SURE_MOVE = 0.75


@dataclass(frozen=True)
class Check:
    """One row of ``results.check()``.

    Attributes
    ----------
    name : str
        What is checked.
    figure, limit : float
        What was measured, NaN if it does not apply, and where the check begins to fail.
    passes : bool
        Whether the figure is on the right side of the limit.
    finding, remedy : str
        What is wrong, and what to do, if it fails.
    move : float
        How far a model without the fault would move a slope, in its standard errors, if known.
    warns : bool
        Whether the failure matters to an estimate or its interval.
    """

    name: str
    figure: float
    limit: float
    passes: bool = True
    finding: str = ""
    remedy: str = ""
    move: float = np.nan
    warns: bool = False


def at_least(name: str, figure: float, limit: float, finding: str, remedy: str) -> Check:
    """A check that fails, and warns, below its limit."""
    fails = bool(figure < limit)
    return Check(name, figure, limit, not fails, finding, remedy, warns=fails)


@dataclass(frozen=True)
class Evidence:
    """A finished fit, as the checks see it.

    Attributes
    ----------
    design, levels, horizon
        What was fitted.
    stand_ins : StandIns
        Its residuals, in internal units.
    sizes : ndarray of shape (n,)
        Their absolute values, in their units' scales.
    shifts, departures : ndarray of shape (n,)
        What each row's fit owes to the factors and effects, and to its unit's slopes and loadings
        not being the typical ones.
    to_errors : ndarray of shape (p - 1, p - 1)
        Takes a move of the internal slopes to the reported ones', in standard errors.
    tilts : ndarray of shape (L, p - 1)
        Each reported slope less that at the most central level, in its own standard errors.
    errors : ndarray of shape (L, p - 1)
        The standard errors of the average's internal slopes.
    unit_slopes, between : ndarray of shapes (N, p - 1) and (p - 1,)
        The units' internal slopes at the most central level, and their variance in the hierarchy.
    likeness : ndarray of shape (p - 1,)
        The share of each term that only timing tells from a factor. Empty without loadings.
    held : ndarray of shape (p - 1,)
        How far the population's slopes stay from the units' at worst, in standard errors.
    instrumented, unflattened : bool
        Whether the bias of a lagged outcome was removed, and most of that of a tail effect.
    narrowing : float
        The share of a tail effect that debiasing knows to be still lost to persistent errors.
    left_out : ndarray of shape (p - 1,)
        The share of each term that its slope does not use, for being made of shocks to many units.
    """

    design: Design
    levels: np.ndarray
    horizon: int
    stand_ins: StandIns
    sizes: np.ndarray
    shifts: np.ndarray
    departures: np.ndarray
    to_errors: np.ndarray
    tilts: np.ndarray
    errors: np.ndarray
    unit_slopes: np.ndarray
    between: np.ndarray
    likeness: np.ndarray
    held: np.ndarray
    instrumented: bool
    unflattened: bool
    narrowing: float
    left_out: np.ndarray

    @property
    def length(self) -> float:
        """The rows of a typical row's unit."""
        return typical_length(self.design.panel.unit)

    @cached_property
    def overlap(self) -> int:
        """The periods for which errors overlap."""
        return self.design.overlap(self.horizon)

    @cached_property
    def pooled(self) -> StandIns:
        """With the part of slow errors that the units' own slopes and loadings have taken up."""
        fits = self.stand_ins
        return replace(fits, residuals=fits.residuals + self.departures, loaded=None)

    def largest(self, move: np.ndarray) -> tuple[float, str]:
        """The largest part of a move, in standard errors, and its term."""
        sizes = np.r_[0, np.abs(self.to_errors @ move)]
        return float(sizes.max()), self.design.terms[sizes.argmax()]
