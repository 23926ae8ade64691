"""What a sampler is given, and what it changes. Everything here is a plain array."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from panelqr.equations.kernel_roots import Process, whiten
from panelqr.equations.part import PARTS, Part, Shift
from panelqr.numerics.simd import padded
from panelqr.priors import CovariancePrior, FactorPrior, VariancePrior
from panelqr.priors.noncrossing import Cone

_NONE = partial(np.zeros, 0)


class LoadingsPrior(NamedTuple):
    """Independent normals for each of N units and K factors; and a first fit's loadings."""

    mean: np.ndarray
    sd: np.ndarray
    first: np.ndarray


@dataclass(frozen=True)
class Target:
    """The posterior to sample, with the outcome in residual scales.

    There are n rows, N units, T periods, L levels, p terms and M basis functions. Unit i's path is
    ``level + loading[i] * shape + spread[i] * deviation``, where level and shape make up the
    population path. In the paper's model every loading, spread and power is 1. That holds for the
    q terms that vary, which are all p unless some are ``common``. Those have ``level + shape``.

    Attributes
    ----------
    y, weights, unit, period : ndarray of shape (n,)
        The rows, sorted by unit and period.
    x : ndarray of shape (n, p)
        The design, intercept first.
    offsets : ndarray of shape (N + 1,)
        Where each unit's rows begin.
    levels, power : ndarray of shape (L,)
        The quantile levels, and the power on each one's likelihood.
    basis : ndarray of shape (L, M)
        A constant, then shapes that average to zero.
    loading, spread : ndarray of shape (N,)
        See above. The first is each unit's relative scale. Those average to 1,
        but for units of another order of size.
    cone : Cone
        The noncrossing constraint.
    prior_mean, prior_precision : ndarray of shapes (p, M) and (p M, p M)
        The Gaussian prior of the population coefficients, before truncation.
    covariance_prior : VariancePrior or CovariancePrior
        The prior of Sigma, once each term is divided by its entry in ``reference``.
    reference : ndarray of shape (q,)
        See above.
    process : Process
        The factorised kernel.
    scale_centre : ndarray of shape (L,) or (1,)
        The centre of the prior of each level's scale, or of the common scale.
    scale_shape : float
        That prior's shape.
    unit_scales : bool
        Whether units multiply the scale by their own.
    drivers : ndarray of shape (T, drivers), or None
        The factor's standardised drivers; None without a factor.
    factor_prior : FactorPrior
        The state equation's prior, in residual scales.
    student : bool
        Whether the factor's innovations are Student-t.
    dtype : type
        The precision of the pass over the rows.
    loss_share : ndarray of shape (N, L)
        The part of each unit's check loss that the scales see, once no row adds more than so much.
    remoteness : ndarray of shape (n,)
        1, but where a row's regressors are far out. Its weight has been divided by this, and its
        residual may be this many times larger than others.
    apart : ndarray of bool, of shape (N,)
        The units that are far from the rest, and have a wider spread for it.
    first_errors, row_scale : ndarray of shape (n,)
        A first fit's residuals over their scale, and that scale. They guide proposals, and are no
        part of the posterior.
    effects, effect_sd : ndarray of shapes (n, E) and (E,)
        Each row's level of each absorbed effect, and the width of each effect's prior.
    loadings_prior : LoadingsPrior or None
        None if all units feel one factor alike.
    calm : ndarray of shape (n,)
        The part of each row's weight that stands for its error's size, and is not the user's.
    common : ndarray of shape (p - q,)
        The positions of the terms that have one path for all units.
    unit_levels : ndarray of shape (N,) or (0,)
        What each unit's mean regressors say of its level, beyond their slopes.
    parts : tuple
        The terms of this model's equation. Their interface is private.
    """

    y: np.ndarray
    x: np.ndarray
    weights: np.ndarray
    unit: np.ndarray
    period: np.ndarray
    offsets: np.ndarray
    levels: np.ndarray
    power: np.ndarray
    basis: np.ndarray
    loading: np.ndarray
    spread: np.ndarray
    cone: Cone
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    covariance_prior: VariancePrior | CovariancePrior
    reference: np.ndarray
    process: Process
    scale_centre: np.ndarray
    scale_shape: float
    unit_scales: bool
    drivers: np.ndarray | None
    factor_prior: FactorPrior
    student: bool
    dtype: type
    loss_share: np.ndarray | float = 1.0
    remoteness: np.ndarray | float = 1.0
    apart: np.ndarray | bool = False
    first_errors: np.ndarray = field(default_factory=_NONE)
    row_scale: np.ndarray | float = 1.0
    effects: np.ndarray = field(default_factory=partial(np.zeros, (0, 0), int))
    effect_sd: np.ndarray = field(default_factory=_NONE)
    loadings_prior: LoadingsPrior | None = None
    calm: np.ndarray | float = 1.0
    common: np.ndarray = field(default_factory=partial(np.zeros, 0, int))
    unit_levels: np.ndarray = field(default_factory=_NONE)
    parts: tuple[Part, ...] = field(init=False)

    def __post_init__(self) -> None:
        parts = (kind.numbered(k) for kind in PARTS.values() for k in range(kind.count(self)))
        vars(self)["parts"] = tuple(parts)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "scratch": {}}

    @cached_property
    def scratch(self) -> dict[Any, Any]:
        """Tables that a sampler derives from this target, for all chains. They are never saved."""
        return {}

    @property
    def relative_scale(self) -> np.ndarray:
        """``loading``, by the name that the package uses. It has nothing to do with the factor."""
        return self.loading

    @property
    def n_units(self) -> int:
        """N."""
        return len(self.offsets) - 1

    @property
    def diagonal(self) -> bool:
        """Whether Sigma is diagonal, so that each term has its own length scale."""
        return isinstance(self.covariance_prior, VariancePrior)

    @property
    def shifts(self) -> list[Shift]:
        """The parts that move all of a row's quantiles alike, as the factor does."""
        return [part for part in self.parts if isinstance(part, Shift)]

    @cached_property
    def typical_loadings(self) -> np.ndarray:
        """The mean over units of the loadings' prior means."""
        return np.ones(1) if self.loadings_prior is None else self.loadings_prior.mean.mean(axis=0)

    @cached_property
    def ordinary(self) -> np.ndarray:
        """1 for each unit that is not apart, else 0: who counts in a summary of the units."""
        return np.ones(self.n_units) - self.apart

    @property
    def boxed_x(self) -> np.ndarray:
        """The design held within its box, for a summary of the rows."""
        return np.clip(self.x, self.cone.lower, self.cone.upper)

    @cached_property
    def varying(self) -> np.ndarray:
        """The positions of the q terms for which each unit has its own path, intercept first."""
        return np.delete(np.arange(self.x.shape[1]), self.common)

    @cached_property
    def order(self) -> np.ndarray:
        """The terms as the compiled passes take them: the varying ones, then the common."""
        return np.r_[self.varying, self.common]

    @cached_property
    def own_x(self) -> np.ndarray:
        """The varying terms' columns."""
        return self.x.take(self.varying, axis=1) if len(self.common) else self.x

    @cached_property
    def common_x(self) -> np.ndarray:
        """The common terms' columns."""
        return self.x.take(self.common, axis=1)

    @property
    def own(self) -> "Target":
        """The rows with only their varying terms, for algebra that is done unit by unit."""
        if not len(self.common):
            return self
        return replace(self, x=self.own_x, cone=self.cone.of(self.varying), common=self.common[:0])

    @cached_property
    def weighted_x(self) -> np.ndarray:
        """The design times the weights, in the pass's precision: terms, in ``order``, by rows."""
        return np.ascontiguousarray(self.x.T[self.order] * self.weights, dtype=self.dtype)

    @cached_property
    def unit_weight(self) -> np.ndarray:
        """The sum of each unit's weights."""
        return np.add.reduceat(self.weights, self.offsets[:-1])

    @cached_property
    def loads(self) -> np.ndarray:
        """What the population's level and shape add to each unit's path, per unit of deviation."""
        loads = np.zeros((2, padded(self.n_units)))
        loads[:, : self.n_units] = np.array([np.ones(self.n_units), self.loading]) / self.spread
        return loads

    @cached_property
    def shape_fit(self) -> np.ndarray:
        """The (L, M - 1) matrix that takes a path to its least-squares shape coefficients."""
        return np.linalg.pinv(self.basis[:, 1:], rcond=1e-10).T * (len(self.levels) > 1)

    def own_paths(self, population: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Combine population coefficients and deviations into the varying paths: (N, L, q)."""
        population = population[self.varying]
        shape = population[:, 1:] @ self.basis[:, 1:].T
        paths = deviations[:, :, : self.n_units] * self.spread
        paths += shape[:, :, None] * self.loading
        paths += population[:, :1, None]
        return paths.T

    def common_paths(self, population: np.ndarray) -> np.ndarray:
        """The common terms' paths, of shape (L, p - q)."""
        return self.basis @ population[self.common].T

    def unit_paths(self, population: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Both kinds together, of shape (N, L, p)."""
        return self.joined(self.own_paths(population, deviations), self.common_paths(population))

    def joined(self, own: np.ndarray, common: np.ndarray) -> np.ndarray:
        """Values for the varying terms and for the common ones, on one last axis of all terms."""
        if not len(self.common):
            return own
        values = np.empty((*own.shape[:-1], self.x.shape[1]))
        values[..., self.varying], values[..., self.common] = own, common
        return values


@dataclass
class State:
    """One point of a chain, which the steps update in place.

    Attributes
    ----------
    population : ndarray of shape (p, M)
        The coefficients on ``Target.basis``; Gamma in the paper.
    deviations : ndarray of shape (q, L, N rounded up to a multiple of 8)
        The Gaussian-process paths u. The padding stays zero.
    covariance : ndarray of shape (q, q)
        Sigma.
    length_index : ndarray of shape (q,)
        Each varying term's place in ``Target.process.length_scales``.
    scale, unit_scale : ndarray of shapes (L,) and (N,)
        Their product is the asymmetric Laplace scale.
    pooling : float
        The shape and rate of the inverse-gamma distribution of the unit scales.
    factor, innovation_weights : ndarray of shape (T,)
        The uncentred state g, and the Student-t precision multiplier of each innovation.
    dynamics : ndarray of shape (1 + drivers,)
        The persistence, then the drivers' coefficients.
    innovation_scale, innovation_df : float
        The innovations' scale and degrees of freedom.
    loadings, loading_offsets : ndarray of shapes (N, K) and (K, q), or None
        Each unit's exposure to each factor. A sampler of one's own never meets them.
    step_sizes : ndarray of shape (4, q)
        Of the Metropolis moves on Sigma and the length scales in the latent samplers.
    anchor, curvature, unit_curvature, unit_steps, acceptance
        Free for a sampler's use. The built-in ones keep what they learn in ``tuning``.
    sweeps : int
        How many sweeps are done.
    adapting : bool
        True during warm-up, when step sizes may change.
    threads : int
        How many threads a step may use.
    scratch : dict
        Buffers that are reused between sweeps, and never saved.
    tuning : dict
        A sampler's own, for this chain. A checkpoint keeps it, and any attribute that a sampler
        sets, if they hold numbers, text and arrays, or lists, tuples and dicts of those.
    """

    population: np.ndarray = field(default_factory=_NONE)
    deviations: np.ndarray = field(default_factory=_NONE)
    covariance: np.ndarray = field(default_factory=_NONE)
    length_index: np.ndarray = field(default_factory=_NONE)
    scale: np.ndarray = field(default_factory=_NONE)
    unit_scale: np.ndarray = field(default_factory=_NONE)
    pooling: float = 1.0
    factor: np.ndarray = field(default_factory=_NONE)
    innovation_weights: np.ndarray = field(default_factory=_NONE)
    dynamics: np.ndarray = field(default_factory=lambda: np.zeros(1))
    innovation_scale: float = 1.0
    innovation_df: float = np.inf
    step_sizes: np.ndarray = field(default_factory=_NONE)
    anchor: np.ndarray = field(default_factory=_NONE)
    curvature: np.ndarray = field(default_factory=_NONE)
    unit_curvature: np.ndarray = field(default_factory=_NONE)
    unit_steps: np.ndarray = field(default_factory=_NONE)
    acceptance: float = 0.0
    sweeps: int = 0
    adapting: bool = False
    threads: int = 1
    scratch: dict[str, Any] = field(default_factory=dict, repr=False)
    tuning: dict[str, Any] = field(default_factory=dict, repr=False)
    loadings: np.ndarray | None = None
    loading_offsets: np.ndarray = field(default_factory=_NONE)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "scratch": {}}

    def unit_paths(self, target: Target) -> np.ndarray:
        """Every unit's coefficients, of shape (N, L, p), to go with the uncentred factor."""
        return target.unit_paths(self.population, self.deviations)

    def whitened(self, target: Target) -> np.ndarray:
        """The deviations as vectors over terms that are independent, with covariance Sigma."""
        process = target.process
        return whiten(
            process.steps, process.modes, process.roots, self.length_index, self.deviations
        )
