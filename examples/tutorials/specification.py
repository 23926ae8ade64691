"""
Which specification do I need?
==============================

Units share shocks, and feel them unequally. If a regressor moves with such a shock, a
model that leaves it out gives the regressor its effect. ``check()`` says when that
happens, and what to pass.
"""

# %%
# The data
# --------
# We add two shocks to a simulated panel of 24 countries. All feel the world's cycle,
# some more than others. The second shock lifts oil exporters, and lowers the rest.
# Credit moves with both.
import matplotlib.pyplot as plt
import numpy as np

import panelqr as pq

levels = [0.1, 0.5, 0.9]
truth = pq.simulate(24, 60, quantiles=levels, factor=False, seed=0)
rng = np.random.default_rng(0)
world, oil = rng.standard_normal((2, 60))
openness, exporter = np.linspace(0.3, 1.7, 24), np.tile([1, -1], 12)
shocks = (np.outer(openness, 1.5 * world) + np.outer(exporter, 0.7 * oil)).ravel()

slope = truth.params.loc["x2", 0.5]
data = truth.data.rename(columns={"unit": "country"})
data["credit"] = data["x2"] + 0.5 * shocks
data["growth"] = data["y"] + slope * 0.5 * shocks + shocks


def fit(**options):
    formula = "growth ~ credit + x1 | factor()"
    model = pq.PanelQuantReg.from_formula(
        formula, data, entity="country", time="period", quantiles=levels, **options
    )
    return model.fit("variational", draws=400, chains=1)


# %%
# Start with the default
# ----------------------
# It has one factor, and each country's own loading on it. The fit warns, and names a
# remedy.
one = fit()

# %%
# ``check()`` is a table of every check, passed or not, and ``plot_check`` draws it.
figure = one.plot_check()

# %%
# Take the remedy
# ---------------
# ``factors="auto"`` counts the shocks in the residuals. Now nothing warns.
auto = fit(factors="auto")
print(auto.check()[["figure", "limit", "passes"]].dropna().round(3))

# %%
# The loadings recover the design. Those on the first factor rise with the country's
# number, as openness does. Those on the second, whose sign is a convention, part the
# exporters from the rest.
figure = auto.plot_loadings()

# %%
# What it changed
# ---------------
# For comparison, ``loadings="equal"`` is the paper's model, in which a shock moves all
# units alike, as time effects do. It warns too.
fits = {
    'loadings="equal"': fit(loadings="equal"),
    "the default": one,
    'factors="auto"': auto,
}

figure, ax = plt.subplots(figsize=(6, 2.4), layout="constrained")
for row, res in enumerate(fits.values()):
    ax.hlines(row, *res.conf_int(alpha=0.1).loc[("credit", 0.5)], color="#1f4e79")
    ax.plot(res.params.loc["credit", 0.5], row, "o", color="#1f4e79")
ax.axvline(slope, color="black", linestyle="--", label="Truth")
ax.set_yticks(range(3), fits)
ax.set(xlabel="Slope of credit at the median, with its 90% interval", ylim=(2.5, -0.5))
ax.legend(frameon=False, loc="lower right")

# %%
# The biased intervals are narrow, so the estimates alone would not have shown the
# fault. :doc:`../checks` lists the other checks, and their remedies.
