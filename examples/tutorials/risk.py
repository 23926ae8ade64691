"""
How bad could growth be, and did the model see it coming?
=========================================================

Growth-at-risk is a low quantile of future growth, given today's conditions. This
tutorial draws the charts of a stability report, and then tests them out of sample.
"""

# %%
# The data
# --------
# We simulate 8 countries over 30 years. Financial stress lowers next quarter's growth,
# and widens it. All countries share a cycle.
import numpy as np
import pandas as pd

import panelqr as pq

truth = pq.simulate(8, 120, seed=0)
quarters = pd.period_range("1995Q1", periods=120, freq="Q")
data = pd.DataFrame(
    {
        "country": np.repeat(list("ABCDEFGH"), 120),
        "quarter": np.tile(quarters, 8),
        "stress": truth.data["x2"].clip(-2.5, 2.5),
    }
)
before = data.groupby("country")["stress"].shift(fill_value=0)
noise = (1.5 + 0.4 * before) * np.random.default_rng(0).standard_normal(len(data))
data["growth"] = 2 - 0.8 * before + noise + np.tile(1.5 * truth.factor, 8)

# %%
# Local projections fit one model for each horizon. Here the outcome is the growth of
# the quarter that many periods after the row.
models = pq.QuantileLocalProjections.from_formula(
    "growth ~ stress | factor()",
    data,
    entity="country",
    time="quarter",
    horizons=[1, 2, 3, 4],
    response="level",
    quantiles=[0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95],
)
quick = {"sampler": "variational", "draws": 200, "chains": 1, "n_jobs": 1}
lp = models.fit(**quick)
print(lp[1].params.round(2))

# %%
# Stress moves the lower tail far more than the upper one.
#
# Risk as it stood, and what drove it
# -----------------------------------
# The line is the 5% quantile of country A's next quarter. It uses earlier outcomes only
# for the cycle and the volatility, but its coefficients come from the whole sample.
figure = lp[1].plot_gar("A")

# %%
figure = lp[1].plot_decomposition("A", given="past")

# %%
# The year ahead
# --------------
# The fan shows quantiles of the outcome, and is no credible band.
figure = lp.plot_fan("A")

# %%
# Quantiles do not add up: the countries' own shocks partly cancel, and the cycle does
# not. ``aggregate`` gives the distribution of the whole area's growth.
forecast = lp[1].forecast()
area = forecast.aggregate(pd.Series(1.0, index=list("ABCDEFGH")))
print(f"Mean of the countries' 5% quantiles: {forecast.quantiles[0.05].mean():.2f}")
print(f"The area's 5% quantile: {area.quantiles[0.05].iloc[0]:.2f}")
print(f"The area's expected shortfall: {area.expected_shortfall(0.05).iloc[0]:.2f}")

# %%
# The backtest
# ------------
# ``backtest`` is the real-time exercise: each forecast uses only what was known at its
# origin. To save time we refit every third year, where a report would refit at each
# origin. The lines rise while the model beats a benchmark in the lower tail.
scores = pq.backtest(
    models[1], "2010Q1", refit=12, benchmarks=["historical", "garch"], seed=0, **quick
)
figure = scores.plot_cumulative()
print(scores.diebold_mariano().round(3))

# %%
# A forecast can win and still be wrong. If its distribution is right, outcomes fall
# evenly among its quantiles, and this line stays within the bands.
figure = scores.plot_pit()
