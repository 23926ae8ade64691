"""Checking a model's settings against its data."""

import numpy as np

from panelqr.data import Design, Scaling
from panelqr.data.conditioning import ordinary
from panelqr.data.scaling import summarise
from panelqr.estimation.common import common_terms
from panelqr.estimation.problem import slope_signs
from panelqr.estimation.shocks import check_factors
from panelqr.exceptions import CalibrationWarning, DataWarning, IdentificationWarning, warn
from panelqr.registry import resolve
from panelqr.specification import Specification

_MANY_COLUMNS = 3


def _warn_of_range(design: Design, scaling: Scaling) -> None:
    """Without resistance, a far row sets the scaling, and the priors that follow it."""
    panel = design.panel
    low, high, middle, _ = summarise(panel.x, ordinary(panel.x, panel.unit, design.margins))
    stretched = (scaling.upper - scaling.lower) / 4 > high - low
    for k in np.flatnonzero(stretched & scaling.affine & ~design.margins.derived)[:1]:
        row = np.abs(panel.x[:, k] - middle[k]).argmax()
        where = f"{design.entities[panel.unit[row]]}, {design.periods[panel.period[row]]}"
        warn(
            f"One row sets the {'min-max' if scaling.kinds[k] == 'minmax' else 'standard'} scaling "
            f"of {design.terms[k]}: it is {panel.x[row, k]:.10g} in ({where}), and the bulk lies "
            f"between {low[k]:.4g} and {high[k]:.4g}. Every unit's slope on it may be pulled to "
            "that row's. Correct the value, or pass center=True and resistant=True.",
            DataWarning,
        )


def _warn_of_slopes_by_period(design: Design, common: np.ndarray) -> None:
    periods = len(np.unique(design.panel.period))
    for term, columns in design.term_columns.items():
        if len(set(columns) - set(common)) >= max(periods - 1, _MANY_COLUMNS):
            warn(
                f"{term} has {len(columns)} coefficients for {periods} periods, and every unit has "
                f"its own, so each row gets about one to itself. Pass common=[{term!r}].",
                IdentificationWarning,
            )


def check_settings(design: Design, spec: Specification) -> None:
    """Check the settings against the formula when the model is built, not when it is fitted."""
    if (lead := design.outcome_lead) > max(spec.horizon, 1):
        text = (
            f"The outcome reaches {lead} periods ahead, but the horizon is {spec.horizon}. Pass "
            f"horizon={lead}, so that intervals allow for outcomes that overlap."
        )
        if design._recipe.projection is not None:
            text = (
                f"{design.outcome} already reaches ahead, and a projection leads it further, so "
                "outcomes overlap more than intervals allow for. Put the one-period variable on "
                "the formula's left, and leave the leads to horizons=."
            )
        warn(text, CalibrationWarning)
    if design.panel.clusters and not resolve("intervals", spec.intervals).sandwich:
        raise ValueError(
            f"intervals={spec.intervals!r} cannot allow for clusters. Pass intervals='sandwich' "
            "with cluster=."
        )
    slope_signs(design, spec.noncrossing)
    _warn_of_slopes_by_period(design, common_terms(design, spec.common))
    check_factors(design.panel, spec.factors)
    scaling = Scaling.fit(design.panel.x, design.terms, design.term_columns, spec.scaling)
    if not spec.resistant:
        _warn_of_range(design, scaling)
