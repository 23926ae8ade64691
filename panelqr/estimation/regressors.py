"""The regressors as the samplers get them: in good coordinates, with each row's pull bounded."""

from dataclasses import dataclass, replace

import numpy as np

from panelqr.data import Design, Panel, Scaling, conditioning, fences
from panelqr.data.checks import independent
from panelqr.data.conditioning import Standard
from panelqr.data.scaling import summarise
from panelqr.estimation.common import common_terms
from panelqr.priors import VariancePrior
from panelqr.specification import Specification

# Moving a row inward along its ray, as its weight grows to match, changes its check loss by a
# part in this many. Without that, a code of 1e20 would overflow.
_MOST_REMOTE = 1e3


@dataclass(frozen=True)
class Regressors:
    """A design, standardised.

    Attributes
    ----------
    scaling, standard : Scaling, Standard
        The user's scaling, and the map from that to standard columns.
    panel : Panel
        The rows, with those columns.
    remoteness : ndarray of shape (n,)
        What divides each row's weight, so that it pulls as one a standard deviation out.
    lower, upper : ndarray of shape (p,)
        The box in which the population's quantiles may not cross, in standard columns.
    """

    scaling: Scaling
    standard: Standard
    panel: Panel
    remoteness: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _within_reach(panel: Panel, usual: np.ndarray) -> tuple[Panel, np.ndarray]:
    remoteness, origin = conditioning.remoteness(panel.x, usual, panel.unit)
    if not (beyond := remoteness > _MOST_REMOTE).any():
        return panel, remoteness
    long = np.diff(panel.offsets) >= fences.LEAST_ROWS
    middle = np.where(long, fences.unit_medians(panel.y, panel.unit), np.median(panel.y))
    middle, share = middle[panel.unit], np.minimum(_MOST_REMOTE / remoteness, 1)
    x = np.where(beyond[:, None], origin + (panel.x - origin) * share[:, None], panel.x)
    y = np.where(beyond, middle + (panel.y - middle) * share, panel.y)
    return replace(panel, x=x, y=y), np.minimum(remoteness, _MOST_REMOTE)


def standardise(design: Design, spec: Specification, signs: np.ndarray) -> Regressors:
    """Scale and centre the design. ``signs`` are the directions that slopes are held to."""
    panel, margins = design.panel, design.margins
    usual = np.ones(panel.x.shape, dtype=bool)
    if spec.resistant:
        usual = conditioning.ordinary(panel.x, panel.unit, margins)
    summary = summarise(panel.x, usual)
    scaling = Scaling.fit(panel.x, design.terms, design.term_columns, spec.scaling, summary)
    z, affine = scaling.transform(panel.x), scaling.affine
    usual |= ~affine
    # A slope that is held to a direction must stay the user's own.
    lower = margins.lower & np.outer(affine & (signs == 0), affine) & spec.center
    # A product that varies would lend its differences between units to a common part of it.
    common = np.isin(np.arange(len(signs)), common_terms(design, spec.common))
    lower &= ~np.outer(common, ~common)
    standard = Standard.fit(z, usual, lower)
    x = standard(z)
    if spec.center and isinstance(spec.prior["covariance"], VariancePrior):
        # Each free column starts positive, so negating a variable leaves even the draws alone.
        first = x[(np.abs(x) > 0.01).argmax(axis=0), np.arange(len(signs))]
        turns = np.where((first < 0) & affine & (signs == 0), -1.0, 1.0)
        standard, x = replace(standard, mixing=standard.mixing * turns), x * turns
    low, high = summarise(x, usual)[:2]
    low[~affine], high[~affine] = ((np.c_[:2] - standard.centre) / standard.scale)[:, ~affine]
    panel, remoteness = _within_reach(replace(panel, x=x), usual)
    if not independent(panel.x / np.abs(panel.x).max(axis=1, keepdims=True), 1e-7):
        raise ValueError(
            "The terms are too nearly collinear to fit as they are written. Centre the variables "
            "in powers and interactions, and correct any codes for missing values, or use the "
            "default center=True, resistant=True and noncrossing='box'."
        )
    return Regressors(scaling, standard, panel, remoteness, low, high)
