"""Small posteriors in which nothing is balanced, equal or zero, so that no error can cancel."""

import dataclasses

import numpy as np
import pandas as pd

import panelqr as pq
from panelqr.equations.factor import Factor
from panelqr.equations.state import LoadingsPrior
from panelqr.estimation.problem import build_problem
from panelqr.estimation.start import central_state
from tests.samplers.twins import numbered

# Units enter late, leave early and skip periods. No unit has period 4.
PERIODS = ([0, 1, 2, 3, 5, 6, 7], [1, 2, 5, 6], [0, 3, 5, 6, 7], [6, 7], [0, 1, 2, 3, 7])


def frame(periods, rng):
    unit = np.repeat(np.arange(len(periods)), [len(each) for each in periods])
    period = np.concatenate(periods)
    y, x1, x2 = rng.normal(size=(3, len(unit)))
    w1, w2 = rng.normal(size=(2, period.max() + 1))[:, period]
    columns = {"y": y, "x1": x1, "x2": x2, "w1": w1, "w2": w2}
    return pd.DataFrame({"unit": unit, "year": 2000 + period, **columns})


def problem(
    formula="y ~ x1 + x2 | factor(w1, w2)",
    periods=PERIODS,
    dtype="float64",
    loaded=0,
    absorbed=0,
    **options,
):
    """A target with uneven weights, powers, loadings and priors, a state in it, and its kernel.

    The second value is a function from a length scale to the kernel's matrix. So many factors are
    ``loaded`` unequally, and so many effects are ``absorbed``.
    """
    rng = np.random.default_rng(1)
    basis = pq.priors.Bernstein(2)
    options = {"quantiles": [0.1, 0.35, 0.6, 0.8], "basis": basis, "loadings": "equal"} | options
    data = frame(periods, rng)
    model = pq.PanelQuantReg.from_formula(
        formula, data, entity="unit", time="year", dtype=dtype, **options
    )
    built = build_problem(model._design, model._spec)
    target, state = built.target, central_state(built)
    size, units = target.prior_mean.size, target.n_units
    mixing = np.eye(size) + rng.normal(size=(size, size)) / (2 * np.sqrt(size))
    mean = rng.normal(0, 0.3, target.prior_mean.shape)
    # The constraint binds often, and yet rejection sampling is quick.
    mean[:, 1:] += 0.6 * target.cone.signs[:, None]
    mean[0, 1:] += 0.3 * np.ptp([target.cone.lower, target.cone.upper], axis=0).sum()
    loading = rng.uniform(0.5, 1.5, units)
    target = dataclasses.replace(
        target,
        weights=rng.uniform(0.4, 2, len(target.y)),
        power=rng.uniform(0.3, 1.2, len(target.levels)),
        loading=loading / loading.mean(),
        spread=rng.uniform(0.6, 1.6, units),
        reference=rng.uniform(0.6, 1.6, len(target.reference)),
        prior_mean=mean,
        unit_levels=np.zeros(0),
        prior_precision=mixing @ mixing.T,
    )

    def kernel(length_scale):
        distance = np.abs(np.subtract.outer(built.positions, built.positions))
        return model._spec.kernel.correlation(distance / length_scale)

    _scatter(rng, state, target, kernel)
    return _with_shocks(rng, state, target, loaded, absorbed), kernel, state


def _with_shocks(rng, state, target, loaded, absorbed):
    if loaded:
        shape = target.n_units, loaded
        mean = np.c_[np.full(shape[0], 0.8), rng.normal(0.3, 0.8, shape)[:, 1:]]
        prior = LoadingsPrior(mean, rng.uniform(0.4, 0.9, shape), mean)
        target = dataclasses.replace(
            target, loadings_prior=prior, unit_levels=rng.normal(size=shape[0])
        )
        state.loadings = rng.normal(prior.mean, prior.sd)
        state.loading_offsets = rng.normal(0, 0.4, (loaded, len(target.varying)))
    for name in ("factor", *Factor.unknowns):
        for other in numbered(name, loaded)[1:]:
            setattr(state, other, rng.uniform(0.7, 0.9) * getattr(state, name))
    if absorbed:
        codes = [rng.permutation(len(target.y)) % (3 + k) for k in range(absorbed)]
        widths = rng.uniform(0.5, 1.2, absorbed)
        target = dataclasses.replace(target, effects=np.transpose(codes), effect_sd=widths)
    for k, name in enumerate(numbered("absorbed", absorbed)):
        setattr(state, name, rng.normal(0, 0.5, 3 + k))
    return target


def _scatter(rng, state, target, kernel):
    terms, levels, _ = state.deviations.shape
    root = np.diag(rng.uniform(0.3, 0.8, terms))
    lengths = rng.uniform(0.2, 1.5, terms)
    if not target.diagonal:
        root, lengths[:] = root + np.tril(rng.normal(0, 0.3, (terms, terms)), -1), lengths[0]
    lattice = target.process.length_scales
    state.covariance = root @ root.T
    state.length_index = np.abs(lattice - lengths[:, None]).argmin(axis=1)
    white = np.tensordot(root, rng.normal(size=(terms, levels, target.n_units)), 1)
    roots = np.linalg.cholesky([kernel(each) for each in lattice[state.length_index]])
    state.deviations[:, :, : target.n_units] = roots @ white
    common = len(target.scale_centre) == 1
    state.scale[:] = rng.uniform(0.2, 0.6, 1 if common else levels)
    if target.unit_scales:
        state.unit_scale = rng.uniform(0.6, 1.6, target.n_units)
    state.factor = rng.normal(0, 0.5, len(state.factor))
    state.dynamics = np.r_[0.6, rng.normal(0, 0.3, len(state.dynamics) - 1)]
    state.innovation_scale = 0.7
    if target.student:
        state.innovation_weights = rng.uniform(0.5, 1.5, len(state.factor))
