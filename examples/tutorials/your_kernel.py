"""
How do I use a kernel of my own?
================================

A unit's path departs from the population's by a Gaussian process over the quantile
levels. The kernel is the correlation of that departure at two levels, so it says how
smooth the departure is.
"""

# %%
# Write it
# --------
# A kernel is a class with one method, which takes distances in length scales. This is
# the rational quadratic, a mixture of smooth kernels of many lengths. Its public
# attributes are its settings, and are saved with a fit.
import matplotlib.pyplot as plt
import numpy as np

import panelqr as pq


@pq.register_kernel("rational")
class Rational(pq.kernels.Kernel):
    def __init__(self, shape=1.0, length_scale=None):
        super().__init__(length_scale)
        self.shape = shape

    def correlation(self, distance):
        return (1 + distance**2 / (2 * self.shape)) ** -self.shape


# %%
# See what it assumes
# -------------------
# Draws from the prior show the difference from the default, the exponential kernel.
kernels = {"exponential": pq.kernels.Exponential(), "rational": Rational()}
position = np.linspace(0, 1, 100)
distance = np.abs(position[:, None] - position) / 0.5

figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for ax, (name, kernel) in zip(axes, kernels.items(), strict=True):
    rng = np.random.default_rng(0)
    paths = rng.multivariate_normal(
        np.zeros(100), kernel.correlation(distance), 4, method="eigh"
    )
    ax.plot(position, paths.T, color="#1f4e79", linewidth=1)
    ax.set(title=name, xlabel="Position among the levels")
axes[0].set_ylabel("Departure from the population")

# %%
# Fit with it
# -----------
# Pass the registered name, or an instance such as ``Rational(shape=2)``. A fit refuses
# a function that is no valid correlation.
levels = np.arange(1, 20) / 20
truth = pq.simulate(
    15, 100, quantiles=levels, scale_spread=0.6, slope_spread=0.4, seed=0
)
fits = {
    name: pq.PanelQuantReg.from_formula(
        truth.formula, truth.data, quantiles=levels, kernel=name
    ).fit("variational", draws=300, chains=1)
    for name in kernels
}

figure, axes = plt.subplots(1, 3, figsize=(8, 3), sharey=True, layout="constrained")
for unit, ax in enumerate(axes):
    ax.plot(levels, truth.unit_paths[unit, :, 1], "k:", label="truth")
    for (name, res), style in zip(fits.items(), ["-", "--"], strict=True):
        ax.plot(levels, res.unit_params.loc[(unit, "x1")], style, label=name)
    ax.set(title=f"Unit {unit}", xlabel="Quantile level")
axes[0].set_ylabel("Slope of x1")
axes[0].legend(frameon=False)

# %%
# Does it matter?
# ---------------
# The truth is known here, so we can score the units' slopes under each kernel.
for name, res in fits.items():
    error = res.unit_params.xs("x1", level="term") - truth.unit_paths[:, :, 1]
    print(
        f"{name:12} root mean squared error {np.sqrt((error**2).mean(axis=None)):.3f}"
    )

# %%
# It matters little here: the true paths are smooth, and either kernel's length scale is
# learnt from the data. Bases, priors and samplers are written in the same way: see
# :doc:`../extending`.
