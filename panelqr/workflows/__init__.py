"""Workflows made of many fits: local projections and backtests."""

from panelqr.workflows.backtesting import backtest
from panelqr.workflows.projections import QuantileLocalProjections
from panelqr.workflows.responses import ProjectionResults
from panelqr.workflows.scores import BacktestResults

__all__ = ["BacktestResults", "ProjectionResults", "QuantileLocalProjections", "backtest"]
