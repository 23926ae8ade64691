"""Geweke's (2004) test: a sweep must keep the joint distribution of parameters and data.

Each replicate starts at an exact draw from the prior, then alternates between new data and a sweep.
Replicates are independent, so standard errors need no guess at a chain's autocorrelation. Every
statistic is made uniform under the joint distribution, which this module writes out afresh.

With several levels the likelihood is a density only if each level has its own copy of the outcome.
No unit here has more rows than terms that vary, so a level's copy is the same as a shift of that
unit's coefficients there. The shift is added where residuals are formed, and the real passes run.
"""

import copy
import dataclasses
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy import special, stats

import panelqr as pq
from panelqr.equations.check_loss import POOLING
from panelqr.equations.factor import DEGREES, Factor
from panelqr.samplers.hamiltonian import sampler as hamiltonian
from panelqr.samplers.hamiltonian.modes import pad
from panelqr.samplers.passes import latent
from tests.samplers import twins
from tests.samplers.montecarlo import bound, z_scores
from tests.samplers.problems import problem

_PERIODS = ([0, 1, 2], [1, 2, 4], [0, 4, 5], [4, 5])
_WARMUP = 60
LENGTHS = pq.priors.LengthScalePrior(median=1.0, spread=0.8)


def _pick(rng, weights, size):
    return rng.choice(len(weights), size, p=weights / weights.sum())


class Joint:
    """The prior and the sampling distribution of one small model."""

    def __init__(self, preset, covariance, formula="y ~ x1 + x2 | factor(w1)", **options):
        prior = [covariance, LENGTHS, pq.priors.ScalePrior(12.0)]
        options = {"quantiles": [0.15, 0.5, 0.75], "preset": preset, "prior": prior} | options
        target, kernel, self.template = problem(formula, _PERIODS, **options)
        rows = np.diff(target.offsets)
        # Weights and powers that average to 1 leave the unit scales' prior as it is.
        changes = {
            "weights": target.weights * (rows / target.unit_weight)[target.unit],
            "power": target.power / target.power.mean(),
            "factor_prior": pq.priors.FactorPrior(0.6, 0.4, 0.7, 0.5, 3.0),
            "scale_centre": np.linspace(0.5, 0.3, len(target.scale_centre)),
        }
        if preset == "published":
            ones = {"weights": target.y, "power": target.levels, "loading": rows, "spread": rows}
            changes |= {name: np.ones(len(like)) for name, like in ones.items()}
        self.target = target = dataclasses.replace(target, **changes)
        lattice = target.process.length_scales
        self.length_weights = stats.norm.pdf(np.log(lattice / LENGTHS.median) / LENGTHS.spread)
        jitter = 1e-13 * np.eye(len(target.levels))
        self.roots = np.linalg.cholesky([kernel(each) + jitter for each in lattice])
        # A level's likelihood has 1 / scale to the power n * power, and its density to the power n.
        excess = len(target.y) * (target.power - 1) * (len(target.scale_centre) > 1)
        shape = target.scale_shape + excess[: len(target.scale_centre)]
        self.scale_law = stats.invgamma(shape, scale=target.scale_shape * target.scale_centre)
        state = target.factor_prior
        self.variance_law = stats.invgamma(state.shape, scale=state.shape * state.innovation**2)
        edge = 1 / state.persistence
        self.persistence_law = stats.truncnorm(-edge, edge, scale=state.persistence)
        self.factors = twins.numbered("", options.get("loaded", 1))
        effects = twins.numbered("absorbed", len(target.effect_sd))
        self.normals = {name: (0, sd) for name, sd in zip(effects, target.effect_sd, strict=True)}
        if target.loadings_prior is not None:
            self.normals["loadings"] = target.loadings_prior[:2]
            self.normals["loading_offsets"] = 0, target.reference[0]
        self.solver = np.zeros((target.n_units, len(target.varying), len(target.y)))
        for i in range(target.n_units):
            own = target.unit == i
            self.solver[i][:, own] = np.linalg.pinv(target.own_x[own]) / target.spread[i]

    def populations(self, rng, count):
        target = self.target
        covariance = np.linalg.inv(target.prior_precision)
        return twins.rejection(rng, target.cone, target.prior_mean, covariance, count)

    def _variance_laws(self):
        """The law of each diagonal entry of Sigma, in reference units."""
        prior = self.target.covariance_prior
        if isinstance(prior, pq.priors.HalfT):
            return stats.f(1, prior.df, scale=prior.scale**2)
        if isinstance(prior, pq.priors.InverseGamma):
            return stats.invgamma(prior.shape, scale=prior.shape * prior.scale**2)
        return stats.invgamma(1 + prior.strength / 2, scale=prior.strength * prior.scale**2 / 2)

    def prior(self, rng, count):
        """Independent draws of every sampled field of a state."""
        target, prior = self.target, self.target.covariance_prior
        (terms, levels, _), units = self.template.deviations.shape, target.n_units
        if target.diagonal:
            covariance = self._variance_laws().rvs((count, terms, 1), rng) * np.eye(terms)
        else:
            scale = prior.strength * prior.scale**2 * np.eye(terms)
            covariance = stats.invwishart(terms + 1 + prior.strength, scale).rvs(count, rng)
        covariance = covariance * np.outer(target.reference, target.reference)
        index = _pick(rng, self.length_weights, (count, terms if target.diagonal else 1))
        index = index * np.ones(terms, int)
        white = rng.normal(size=(count, terms, levels, units))
        white = np.einsum("rkj,rjli->rkli", np.linalg.cholesky(covariance), white)
        deviations = np.zeros((count, *self.template.deviations.shape))
        deviations[..., :units] = self.roots[index] @ white

        pooling = rng.choice(POOLING, count)
        unit_scale = pooling[:, None] / rng.gamma(pooling[:, None], size=(count, units))
        return {
            "population": self.populations(rng, count),
            "deviations": deviations,
            "covariance": covariance,
            "length_index": index,
            "scale": self.scale_law.rvs((count, len(target.scale_centre)), rng) * np.ones(levels),
            "unit_scale": unit_scale if target.unit_scales else np.ones_like(unit_scale),
            "pooling": pooling,
        } | self._shocks(rng, count)

    def _shocks(self, rng, count):
        """The same for the factors, their loadings and the absorbed effects."""
        found = {}
        for suffix in self.factors:
            found |= {name + suffix: each for name, each in self._factor(rng, count).items()}
        for name, (mean, sd) in self.normals.items():
            found[name] = rng.normal(mean, sd, (count, *getattr(self.template, name).shape))
        return found

    def _factor(self, rng, count):
        target = self.target
        periods, state = len(target.drivers), target.factor_prior
        df = rng.choice(DEGREES, count)
        weights = rng.chisquare(df[:, None], (count, periods)) / df[:, None]
        if not target.student:
            df, weights = np.full(count, np.inf), np.ones_like(weights)
        persistence = self.persistence_law.rvs(count, rng)
        slope, sd = rng.normal(0, state.drivers, count), np.sqrt(self.variance_law.rvs(count, rng))
        factor = rng.normal(size=(count, periods))
        factor[:, 0] *= state.initial
        for t in range(1, periods):
            factor[:, t] *= sd / np.sqrt(weights[:, t])
            factor[:, t] += persistence * factor[:, t - 1] + slope * target.drivers[t, 0]
        return {
            "factor": factor,
            "innovation_weights": weights,
            "dynamics": np.column_stack([persistence, slope]),
            "innovation_scale": sd,
            "innovation_df": df,
        }

    def outcomes(self, rng, state):
        """One asymmetric Laplace copy of the outcome for each level, as rows by levels."""
        target = self.target
        above, below = rng.standard_exponential((2, len(target.y), len(target.levels)))
        errors = above / target.levels - below / (1 - target.levels)
        return twins.fitted(state, target) + errors * twins.cell_scales(state, target)

    def errors(self, state, outcomes):
        return (outcomes - twins.fitted(state, self.target)) / twins.cell_scales(state, self.target)

    def uniforms(self, rng, draws, reference, replicates):
        """Named functions of parameters and data, each of them uniform on (0, 1)."""
        target, d = self.target, SimpleNamespace(**draws)
        count, normal, prior = len(d.pooling), special.ndtr, self.target.factor_prior
        found = {}

        def gaussian(name, values):
            """Add the sum and the size of independent standard normals on the last axis."""
            size = values.shape[-1]
            found[f"{name} sum"] = normal(values.sum(axis=-1) / np.sqrt(size))
            found[f"{name} size"] = special.chdtr(size, (values**2).sum(axis=-1))

        def discrete(weights, index):
            """A replicate keeps its jitter, so that a value which stays put shows no change."""
            shares, jitter = weights / weights.sum(), rng.random((replicates, *index.shape[1:]))
            return shares.cumsum()[index] - shares[index] * jitter.repeat(count // replicates, 0)

        pairs = zip(
            reference.reshape(len(reference), -1).T, d.population.reshape(count, -1).T, strict=True
        )
        ranks = np.array([np.searchsorted(np.sort(known), new) for known, new in pairs]).T
        found["population"] = ((ranks + 0.5) / (len(reference) + 1)).reshape(d.population.shape)
        scores = special.ndtri(found["population"])

        white = np.linalg.solve(self.roots[d.length_index], d.deviations[..., : target.n_units])
        white = np.einsum("rkj,rjli->rkli", np.linalg.inv(np.linalg.cholesky(d.covariance)), white)
        gaussian("deviations", white)
        gaussian("all deviations", white.reshape(count, -1))
        means = white.sum(axis=3) / np.sqrt(target.n_units)
        own = scores[:, target.varying]
        found["level and deviations"] = normal((own[..., 0] + means[..., 0]) / np.sqrt(2))
        found["shape and deviations"] = normal((own[..., -1] + means[..., -1]) / np.sqrt(2))
        variances = np.einsum("rkk->rk", d.covariance) / target.reference**2
        found["variance"] = self._variance_laws().cdf(variances)
        if not target.diagonal:
            df = len(target.reference) + 1 + target.covariance_prior.strength
            inverse = np.einsum("rkk->rk", np.linalg.inv(d.covariance)) * target.reference**2
            size = target.covariance_prior.strength * target.covariance_prior.scale**2
            found["precision"] = special.chdtr(df, inverse * size)
        if len(self.length_weights) > 1:
            found["length scale"] = discrete(self.length_weights, d.length_index)
            both = special.ndtri(found["length scale"]) + special.ndtri(found["variance"])
            found["length scale and variance"] = normal(both / np.sqrt(2))

        found["scale"] = self.scale_law.cdf(d.scale[:, : len(target.scale_centre)])
        if target.unit_scales:
            found["pooling"] = discrete(POOLING**0, np.searchsorted(POOLING, d.pooling))
            shape = d.pooling[:, None]
            gaussian("unit scales", special.ndtri(special.gammainc(shape, shape / d.unit_scale)))

        for suffix in self.factors:
            f = SimpleNamespace(**{k: draws[k + suffix] for k in ("factor", *Factor.unknowns)})
            shocks = f.factor[:, 1:] - f.dynamics[:, :1] * f.factor[:, :-1]
            shocks -= f.dynamics[:, 1:] @ target.drivers[1:].T
            shocks *= np.sqrt(f.innovation_weights[:, 1:]) / f.innovation_scale[:, None]
            shocks = np.column_stack([f.factor[:, 0] / prior.initial, shocks])
            found[f"innovation{suffix}"] = normal(shocks)
            gaussian(f"innovations{suffix}", shocks)
            found[f"level and factor{suffix}"] = normal(
                (scores[:, 0, 0] + shocks[:, 0]) / np.sqrt(2)
            )
            found[f"persistence{suffix}"] = self.persistence_law.cdf(f.dynamics[:, 0])
            found[f"driver{suffix}"] = normal(f.dynamics[:, 1] / prior.drivers)
            found[f"innovation scale{suffix}"] = self.variance_law.cdf(f.innovation_scale**2)
            if target.student:
                found[f"df{suffix}"] = discrete(
                    DEGREES**0, np.searchsorted(DEGREES, f.innovation_df)
                )
                df = f.innovation_df[:, None]
                mixing = special.chdtr(df, df * f.innovation_weights[:, 1:])
                gaussian(f"innovation weights{suffix}", special.ndtri(mixing))

        for name, (mean, sd) in self.normals.items():
            own = ((draws[name] - mean) / sd).reshape(count, -1)
            found[name] = normal(own)
            gaussian(name, own)
            # These trade against each other, so a wrong move shows in how they go together.
            others = {"level": scores[:, 0, 0], "factor": d.factor[:, 0] / prior.initial}
            for other, values in (others | {"deviation": white[:, 0, 0, 0]}).items():
                found[f"{other} and {name}"] = normal((values + own[:, 0]) / np.sqrt(2))

        tau = target.levels
        tail = np.exp(-twins.check(d.errors, tau))
        errors = np.where(d.errors < 0, special.ndtri(tau * tail), -special.ndtri((1 - tau) * tail))
        gaussian("errors", errors.transpose(0, 2, 1))
        gaussian("all errors", errors.reshape(count, -1))
        return {
            f"{name}{list(where) or ''}": values[(slice(None), *where)]
            for name, values in found.items()
            for where in np.ndindex(values.shape[1:])
        }


def _walk(rng, joint, sweep, starts, length):
    """Each replicate's start, then its state after each sweep, with the errors that go with it."""
    target, template = joint.target, copy.deepcopy(joint.template)
    shift, plain = np.zeros_like(template.deviations), latent._fit

    def shifted(*args, **keywords):
        fit = plain(*args, **keywords)
        return fit._replace(deviations=fit.deviations + shift)

    class Shifted(hamiltonian.Work):
        def read(self):
            origin = pad((shift[:, :, : target.n_units] * target.spread).transpose(2, 0, 1))
            self.point = self.point._replace(origin=origin)
            super().read()

    def observe(state):
        outcomes = joint.outcomes(rng, state)
        target.y[:] = outcomes[:, 0]
        moved = joint.solver @ (outcomes[:, :1] - outcomes)
        shift[:, :, : target.n_units] = moved.transpose(1, 2, 0)
        return outcomes

    kept = {name: [] for name in (*starts, "errors")}

    def keep(state, outcomes):
        kept["errors"].append(joint.errors(state, outcomes))
        for name in starts:
            kept[name].append(np.array(getattr(state, name)))

    with (
        mock.patch.object(latent, "_fit", shifted),
        mock.patch.object(hamiltonian, "Work", Shifted),
    ):
        for template.sweeps in range(_WARMUP):
            template.adapting = True
            observe(template)
            sweep(rng, template, target)
        template.adapting = False
        for replicate in range(len(starts["pooling"])):
            state = copy.deepcopy(template)
            vars(state).update({name: values[replicate].copy() for name, values in starts.items()})
            # A scan chooses its steps by this, so every choice gets its turn.
            state.sweeps = _WARMUP + replicate
            for step in range(length):
                outcomes = observe(state)
                if step == 0:
                    keep(state, outcomes)
                sweep(rng, state, target)
                state.sweeps += 1
                keep(state, outcomes)
    return {name: np.array(values) for name, values in kept.items()}


def departures(joint, sweep, replicates, length=8, seed=0):
    """The z score of every statistic, and the size that none should reach.

    A statistic's mean over the sweeps shows an error in a block that mixes fast. Its drift from the
    start shows one in a block that mixes slowly.
    """
    rng = np.random.default_rng(seed)
    draws = _walk(rng, joint, sweep, joint.prior(rng, replicates), length)
    reference = joint.populations(rng, 20 * replicates)
    scores = {}
    for name, uniform in joint.uniforms(rng, draws, reference, replicates).items():
        centred = uniform.reshape(replicates, length + 1) - 0.5
        for moment, values in ("location", centred), ("spread", np.abs(centred) - 0.25):
            after = values[:, 1:].mean(axis=1)
            # The population's law is known only through the reference sample, which adds its error.
            known = 1 + values.var() / after.var() / 20 * name.startswith(("pop", "level", "shape"))
            scores[f"{name} {moment}"] = float(z_scores(after) / np.sqrt(known))
            scores[f"{name} {moment} drift"] = float(z_scores(after - values[:, 0]))
    return scores, bound(len(scores), replicates - 1)
