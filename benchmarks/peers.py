"""Other software on the same problems: statsmodels, linearmodels, R if it is there, and NumPyro."""

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import panels
import statsmodels.api as sm

_R = """
d <- read.csv(commandArgs(TRUE)[1]); units <- split(d[-1], d$country)
units <- lapply(units, function(u) u[sapply(u, sd) > 0])
cat(if (!requireNamespace("quantreg", quietly = TRUE)) NaN else
  system.time(suppressWarnings(for (u in units) quantreg::rq(y ~ ., 1:99 / 100, u)))[["elapsed"]])
"""


def statsmodels_loop(units: list[pd.DataFrame], terms: list[str], levels: np.ndarray) -> float:
    """Seconds for the point estimates of each unit at each level."""
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows in units:
            model = sm.QuantReg(rows["y"].to_numpy(), sm.add_constant(rows[terms].to_numpy()))
            for level in levels:
                model.fit(level)
    return time.perf_counter() - start


def fixed_effects(data: pd.DataFrame) -> float:
    """Seconds for linearmodels' two-way fixed effects, clustered by unit, with the summary."""
    from linearmodels import PanelOLS

    start, formula = time.perf_counter(), "y ~ x1 + x2 + x3 + EntityEffects + TimeEffects"
    model = PanelOLS.from_formula(formula, data.set_index(["unit", "year"]))
    str(model.fit(cov_type="clustered", cluster_entity=True).summary)
    return time.perf_counter() - start


def quantreg(folder: str) -> float:
    """Seconds for R's point estimates on the climate panel."""
    if shutil.which("Rscript") is None:
        return np.nan
    with tempfile.TemporaryDirectory() as temporary:
        data, script = Path(temporary) / "panel.csv", Path(temporary) / "peers.R"
        panels.climate(folder)[["country", "y", *panels.TERMS]].to_csv(data, index=False)
        script.write_text(_R)
        return float(subprocess.check_output(["Rscript", script, data]).split()[-1])


def _joint(target: Any, positions: np.ndarray, length_prior: Any) -> None:
    """The calibrated model without its constraint, written from its definition."""
    import jax.numpy as jnp
    from numpyro import deterministic, factor, sample
    from numpyro import distributions as dist

    (terms, size), units, levels = target.prior_mean.shape, target.n_units, target.levels
    root = np.linalg.cholesky(np.linalg.inv(target.prior_precision))
    population = sample("population", dist.Normal().expand([terms * size]))
    population = target.prior_mean + (root @ population).reshape(terms, size)
    half_t, state = target.covariance_prior, target.factor_prior
    sd = sample(
        "sd", dist.FoldedDistribution(dist.StudentT(half_t.df, 0, half_t.scale * target.reference))
    )
    low, high = np.log(target.process.length_scales[[0, -1]])
    lengths = dist.TruncatedNormal(
        np.log(length_prior.median), length_prior.spread, low=low, high=high
    )
    length = jnp.exp(sample("length", lengths.expand([terms])))
    kernel = jnp.exp(-np.abs(positions[:, None] - positions) / length[:, None, None])
    white = sample("white", dist.Normal().expand([terms, len(levels), units]))
    deviations = (sd[:, None, None] * jnp.linalg.cholesky(kernel) @ white * target.spread).T
    shape = target.basis[:, 1:] @ population[:, 1:].T
    paths = population[:, 0] + target.relative_scale[:, None, None] * shape + deviations

    g = sample("g", dist.ImproperUniform(dist.constraints.real, (), (len(target.drivers),)))
    persistence = sample("persistence", dist.TruncatedNormal(0, state.persistence, low=-1, high=1))
    drivers = sample("drivers", dist.Normal(0, state.drivers).expand([target.drivers.shape[1]]))
    variance = sample("variance", dist.InverseGamma(state.shape, state.shape * state.innovation**2))
    expected = persistence * g[:-1] + target.drivers[1:] @ drivers
    innovations = dist.StudentT(sample("df", dist.LogUniform(2, 44)), expected, variance**0.5)
    factor("state", innovations.log_prob(g[1:]).sum() - (g[0] / state.initial) ** 2 / 2)

    pooling, worth = sample("pooling", dist.LogUniform(1, 2000)), target.scale_shape
    own = sample("own", dist.InverseGamma(pooling, pooling).expand([units]))
    scale = own[target.unit, None] * sample(
        "scale", dist.InverseGamma(worth, worth * target.scale_centre)
    )
    errors = (target.y - g[target.period])[:, None]
    errors -= jnp.einsum("nk,nlk->nl", target.x, paths[target.unit])
    loss = errors * (levels - (errors < 0))
    factor("likelihood", -(target.power * (loss / scale + jnp.log(scale))).sum())
    deterministic("average", paths.mean(axis=0).at[:, 0].add(g.mean()))


def nuts(problem: Any, length_prior: Any, warmup: int, draws: int) -> tuple[np.ndarray, float]:
    """One chain of the average path in internal units, and its seconds less compilation's."""
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS, init_to_median

    numpyro.enable_x64()
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("/compile/" in event))
    )
    kernel, start = NUTS(_joint, init_strategy=init_to_median), time.perf_counter()
    chain = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    chain.run(jax.random.PRNGKey(0), problem.target, problem.positions, length_prior)
    average = np.asarray(chain.get_samples()["average"])[None]
    return average, time.perf_counter() - start - sum(compiling)
