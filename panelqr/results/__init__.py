"""Estimates, predictions, risk measures, figures and files, all made from a fit's draws."""

from panelqr.results.front import PanelQuantRegResults
from panelqr.results.prediction import Prediction
from panelqr.results.view import QuantileView

__all__ = ["PanelQuantRegResults", "Prediction", "QuantileView"]
