"""A program that passes every keyword which goes through ``**options``, and each named value.

No signature shows these. Each release keeps a copy, which must go on running.
"""

from matplotlib import pyplot

import panelqr as pq

SETTINGS = {
    "preset": ["calibrated", "published"],
    "quantiles": [0.5, [0.1, 0.5], None],
    "horizon": [0, 4],
    "loadings": ["unit", "equal"],
    "factors": [1],
    "common": [False, True, "x1", ["x1"]],
    "kernel": ["exponential", "matern32", "matern52", "squared_exponential", pq.kernels.Matern32()],
    "basis": ["bernstein", "spline", pq.priors.BSpline],
    "prior": ["inverse_gamma", pq.priors.HalfT(), ["normal", "inverse_wishart"]],
    "noncrossing": ["box", "componentwise", "none"]
    + [{"x1": sign} for sign in (1, "+", "increasing", -1, "-", "decreasing", 0, "free")],
    "scaling": ["minmax", "rank", "logistic", "standard", {"x1": "rank"}],
    "scale": ["level", "common"],
    "tempering": [True, False, 0.5],
    "length_scale": ["learn", 0.5],
    "level_transform": ["probit", "identity"],
    "unit_scales": [True, False],
    "center": [True, False],
    "innovations": ["student", "gaussian"],
    "resistant": [True, False],
    "moving_scale": [True, False],
    "debias": [True, False],
    "intervals": ["sandwich", "posterior"],
    "dtype": ["auto", "float32", "float64"],
}
data = pq.simulate(4, 24, seed=0).data.set_index(["unit", "period"])
for name, values in SETTINGS.items():
    for value in values:
        pq.PanelQuantReg(data["y"], data[["x1"]], **{name: value})
for count in (2, "auto"):
    pq.PanelQuantReg(data["y"], data[["x1"]], factor=True, factors=count)
first = {name: values[0] for name, values in SETTINGS.items()}
pq.PanelQuantReg.from_formula("y ~ x1", data, **first)
del first["horizon"]
first["quantiles"] = [0.05, 0.1, 0.5]
models = pq.QuantileLocalProjections.from_formula("y ~ x1", data, horizons=[1], **first)

running = {"draws": 8, "warmup": 4, "chains": 1, "memory": "100MB", "seed": 0, "n_jobs": 1}
running["until"] = {"ess": 2, "rhat": 2.0, "max_draws": 16}
lp = models.fit(**running)
pq.backtest(models[1], 22, sampler="gibbs", **running)

group = {"entity": [0, 1], "weights": {0: 1.0, 1: 2.0}, "coverage": 0.8}
lp.dirf("x1", size=2.0, simultaneous=True, **group)
lp.delta_gar({"x1": 1}, 0.1, average=True, **group)
lp.delta_es({"x1": 1}, 0.1, average=True, **group)
lp.plot_delta_es({"x1": 1}, 0.1, entity=[0, 1], coverage=0.8, ax=pyplot.subplots()[1])
