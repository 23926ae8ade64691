"""From a frame and a formula to a panel's arrays: the only place that knows patsy."""

from panelqr.data.design import Design
from panelqr.data.panel import Panel, Rows
from panelqr.data.quantiles import quantile_grid
from panelqr.data.scaling import Scaling

__all__ = ["Design", "Panel", "Rows", "Scaling", "quantile_grid"]
