"""Projections, a forecast and a backtest for the growth of 48 US states, 1970-1986.

    python examples/projections.py [FOLDER]

The data are Munnell's, which come with linearmodels. Figures go to FOLDER, by default "output".
"""

import sys
from pathlib import Path

import numpy as np
from linearmodels.datasets import munnell

import panelqr as pq

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)

data = munnell.load().rename(columns={"STATE": "state", "YR": "year", "UNEMP": "unemployment"})
data = data.sort_values(["state", "year"])
data["growth"] = 100 * np.log(data["GSP"]).groupby(data["state"], observed=True).diff()

# Does a high unemployment rate foretell slower growth, or a rebound, and in which tail?
models = pq.QuantileLocalProjections.from_formula(
    "growth ~ unemployment + growth + C(state) | factor()",
    data,
    time="year",
    horizons=range(1, 4),
    quantiles=[0.02, 0.04, 0.06, 0.08, 0.1, 0.25, 0.5, 0.75, 0.9],
)
lp = models.fit(seed=0)
print(lp.summary())
print(lp.delta_es({"unemployment": 1}, alpha=0.1, average=True).round(2))
lp.plot_dirf("unemployment").savefig(folder / "projections.png", dpi=150)

# The rows of 1986 have no outcome yet, so they forecast 1987.
forecast = lp[1].forecast()
print("The likeliest to shrink in 1987:")
print(forecast.probability_below(0).nlargest(5).round(2).to_string())
forecast.plot_fan().savefig(folder / "forecast.png", dpi=150)

benchmarks = ["historical", "pooled_qr"]
scores = pq.backtest(models[1], start=1979, benchmarks=benchmarks, sampler="variational", seed=0)
print(scores.summary())
scores.plot_cumulative().savefig(folder / "backtest.png", dpi=150)
