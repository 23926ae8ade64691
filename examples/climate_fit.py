"""Fit the paper's model to the climate panel at 99 levels, and check the fit.

Run it as ``python examples/climate_fit.py path/to/data``. See docs/climate-data.md for the folder.
"""

import argparse

import panelqr as pq
from panelqr import climate

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", help="holds macro.csv, temperature.csv and the other two tables")
parser.add_argument("--preset", choices=["calibrated", "published"], default="calibrated")
arguments = parser.parse_args()

data = climate.load_panel(arguments.folder)
res = pq.PanelQuantReg.from_formula(
    "y ~ TL + TG + VL + VG + C(country) | factor(oil, rstar)", data, preset=arguments.preset
).fit(seed=0)
print(res.summary([0.05, 0.5, 0.95]))

print("\nShare of outcomes below the fitted quantile:")
print(res.hit_rates().loc[[0.01, 0.05, 0.5, 0.95, 0.99]].round(3).to_string())

print("\nThe average effects of the global shocks, at the worst of the 99 levels:")
checks = res.diagnostics().loc[["TG", "VG"]].groupby(level="term")
print(checks.agg({"r_hat": "max", "ess_bulk": "min"}).round(3).to_string())
