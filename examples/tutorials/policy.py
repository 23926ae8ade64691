"""
Does a policy move the lower tail?
==================================

Insurance may leave the average income where it was, and still make bad years less bad.
A regression of the mean then finds nothing. This tutorial finds the effect, tests it,
and says how large it is.
"""

# %%
# The data
# --------
# We simulate 30 regions over 60 periods. ``cover`` is the share of farms that are
# insured. It narrows the distribution of income, and we take out its effect on the
# mean. Rain helps, up to a point.
import matplotlib.pyplot as plt
import numpy as np

import panelqr as pq

levels = np.arange(1, 20) / 20
truth = pq.simulate(30, 60, quantiles=levels, tail_effect=-0.5, seed=0)
data = truth.data.rename(columns={"unit": "region", "x1": "cover", "x2": "rain"})
shift = truth.params.loc["x1", 0.5]
data["income"] = data["y"] - shift * data["cover"] - 0.2 * data["rain"] ** 2

# %%
# One fit gives every level. Each region has its own intercept and slopes, and ``|
# factor()`` takes out the shocks that regions share.
model = pq.PanelQuantReg.from_formula(
    "income ~ cover + rain + I(rain**2) | factor()",
    data,
    entity="region",
    time="period",
    quantiles=levels,
)
res = model.fit("variational", draws=500, chains=1)
print(res.compare_fe().round(2))

# %%
# Two-way fixed effects (``fe``) see no effect of ``cover``, and nor does the median.
# The tails move toward each other.
#
# The whole path
# --------------
# A flat path would mean that cover shifts the distribution. This falling one means that
# it narrows it.
figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(levels, truth.params.loc["x1"] - shift, "k--", label="Truth")
figure = res.plot_dirf("cover", ax=ax)

# %%
# Is it more than noise?
# ----------------------
# ``equal_slopes`` asks whether a path is flat, over all levels at once.
print(res.equal_slopes("cover"))
print(res.equal_slopes(["rain", "I(rain ** 2)"]))

# %%
# Rain is the contrast. It enters two terms, so neither coefficient is its effect, and
# ``plot_marginal_effects`` follows it through both. It moves all quantiles alike.
figure = res.plot_marginal_effects("rain")

# %%
# How much better is a bad year?
# ------------------------------
# Expected shortfall is the mean of the worst outcomes, here the worst fifth. This is
# its change if cover rose by a half: on average, and then region by region.
print(res.delta_es({"cover": 0.5}, alpha=0.2, average=True).round(2))
figure = res.plot_delta_es({"cover": 0.5}, alpha=0.2)

# %%
# These are effects on conditional quantiles. They are causal only if, given the region
# and the common shocks, cover is as good as random. Where a policy is set for groups of
# units, pass the group as ``cluster=``.
