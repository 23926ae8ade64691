"""Temperature shocks and the data of the paper's climate application."""

from panelqr.climate._folder import load_panel, load_shocks, real_time_shocks
from panelqr.climate._gvar import read_gvar
from panelqr.climate._map import plot_map
from panelqr.climate._panel import build_panel
from panelqr.climate._publishers import read_ppp_weights, read_weighted_climate
from panelqr.climate._transforms import (
    ar_shocks,
    deseasonalise,
    realised_volatility,
    split_local_global,
    standardise,
    to_quarterly,
)

__all__ = [
    "ar_shocks",
    "build_panel",
    "deseasonalise",
    "load_panel",
    "load_shocks",
    "plot_map",
    "read_gvar",
    "read_ppp_weights",
    "read_weighted_climate",
    "real_time_shocks",
    "realised_volatility",
    "split_local_global",
    "standardise",
    "to_quarterly",
]
