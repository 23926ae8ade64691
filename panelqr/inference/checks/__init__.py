"""Checks of whether a panel is one that the model describes."""

from panelqr.inference.checks.regimes import regime_checks
from panelqr.inference.checks.residuals import residual_checks
from panelqr.inference.checks.rows import Check, Evidence
from panelqr.inference.checks.terms import term_checks

__all__ = ["Check", "Evidence", "regime_checks", "residual_checks", "term_checks"]
