"""Estimates, predictions, risk measures, figures and files, all made from a fit's draws.

Only the names in ``__all__`` are public. The modules here are the workings behind them.
"""

from panelqr.results.effects.wald import WaldTest
from panelqr.results.forecast import Forecast
from panelqr.results.front import PanelQuantRegResults
from panelqr.results.prediction import Prediction
from panelqr.results.tables.export import to_latex
from panelqr.results.tables.view import QuantileView

__all__ = ["Forecast", "PanelQuantRegResults", "Prediction", "QuantileView", "WaldTest", "to_latex"]
