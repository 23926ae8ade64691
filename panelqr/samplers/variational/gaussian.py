"""A Gaussian approximation to the posterior of the population path, the shifts and the units.

The check loss, averaged over the approximation, has about the curvature ``c[l] G[i]`` at level l of
unit i. In modes that are orthonormal under c, each unit and mode is then a q x q block, and the
blocks can be eliminated to leave one dense system for what all units share.
"""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy import linalg

from panelqr.equations.paths import prior_gradient
from panelqr.equations.shifts import shift_design, shift_edges, shift_values
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import unit_grams, unit_products
from panelqr.numerics.compiled import compiled
from panelqr.numerics.stacks import inverses, premultiplied
from panelqr.samplers.steps.truncated import line_moves

_MODES = 14


@dataclass(frozen=True)
class Modes:
    """K smooth paths over the levels, a constant first.

    Attributes
    ----------
    shapes, projector : ndarray of shapes (L, K) and (K, L)
        The paths, and the matrix that takes a path to its coefficients on them.
    curvature : ndarray of shape (L,)
        c above.
    """

    shapes: np.ndarray
    projector: np.ndarray
    curvature: np.ndarray


def leading_modes(kernel_root: np.ndarray, curvature: np.ndarray) -> Modes:
    """The shapes in which the kernel, given by a square root, lets the likelihood change most."""
    root = np.sqrt(curvature)
    frame = np.linalg.qr(root[:, None], mode="complete")[0]
    frame[:, 0] = np.abs(frame[:, 0])
    frame[:, 1:] = frame[:, 1:] @ np.linalg.svd(frame[:, 1:].T @ (root[:, None] * kernel_root))[0]
    return Modes(frame[:, :_MODES] / root[:, None], frame[:, :_MODES].T * root, curvature)


@compiled
def _add_shifts(
    columns: np.ndarray,
    entries: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    unit: np.ndarray,
    own: np.ndarray,
    exposure: np.ndarray,
) -> None:
    """The weighted products of the shifts' sparse design: with itself, and with each unit's x."""
    for row in range(len(x)):
        for a in range(columns.shape[1]):
            column, value = columns[row, a], weights[row] * entries[row, a]
            for b in range(columns.shape[1]):
                own[column, columns[row, b]] += value * entries[row, b]
            for k in range(x.shape[1]):
                exposure[unit[row], k, column] += value * x[row, k]


class Gaussian:
    """One Newton step from a state, and the covariance about where it lands.

    Parameters
    ----------
    scores, precision : ndarray of shapes (n, L) and (n,)
        The log likelihood's gradient in each row's quantiles, and its curvature over c.
    prior : ndarray of shape (K, q, q)
        The covariance of a standard deviation's coefficients on each mode.
    shift_precision : ndarray of shape (T, T)
        That of the prior of the values of all parts that shift rows, end to end.
    """

    def __init__(
        self,
        state: State,
        target: Target,
        modes: Modes,
        scores: np.ndarray,
        precision: np.ndarray,
        prior: np.ndarray,
        shift_precision: np.ndarray,
    ) -> None:
        self.target, self.modes, self.population = target, modes, state.population
        self._shifts, self._edges = shift_values(state, target), shift_edges(state, target)
        units, periods, x = target.n_units, len(self._shifts), target.own_x
        terms, size = len(target.varying), target.basis.shape[1]
        grams = unit_grams(x, precision, target.offsets)
        sums = unit_products(scores, x, np.ones(len(x)), target.offsets)
        spread = target.spread[:, None, None]
        current = (modes.projector @ state.deviations[:, :, :units]).T * spread
        inverse = np.linalg.inv(prior) / spread[..., None] ** 2
        self.covariance = inverses(grams[:, None] + inverse)
        pull = premultiplied(modes.shapes.T, sums) - (inverse @ current[..., None])[..., 0]
        step = (self.covariance @ pull[..., None])[..., 0]
        carry = self.covariance @ grams[:, None]

        # A unit has the population's level once, and its shapes times the unit's scale.
        self._basis = basis = modes.projector @ target.basis
        kind, powers = np.minimum(np.arange(size), 1), target.relative_scale ** np.c_[:3]
        both, pairs = kind[:, None] + kind, basis[:, :, None] * basis[:, None]
        whole = target.basis.T * modes.curvature @ target.basis
        beyond = whole - pairs.sum(axis=0)
        seen = np.tensordot(powers, inverse @ carry, 1)[both]
        shared = np.einsum("abmkj,mab->kajb", seen, pairs)
        shared += np.einsum("abkj,ab->kajb", np.tensordot(powers, grams, 1)[both], beyond)
        gradient = np.einsum("alk,la->ak", np.tensordot(powers, sums, 1)[kind], target.basis)
        gradient -= np.einsum("amk,ma->ak", np.tensordot(powers, step @ grams, 1)[kind], basis)

        # The common terms meet each unit through their products with its own.
        z = target.common_x
        products = unit_products(x, z, precision, target.offsets)
        follow = np.einsum("imkj,ijc->imkc", self.covariance, products)
        taken = np.einsum("ikc,imkj->cmj", products, follow, optimize=True)
        within = np.einsum("cj,ab->cajb", z.T * precision @ z, whole)
        within -= np.einsum("cmj,mab->cajb", taken, pairs)
        seen = np.tensordot(powers, np.einsum("imkj,imjc->imkc", inverse, follow), 1)
        between = np.einsum("amkc,mab->kacb", seen[kind], pairs)
        between += np.einsum("akc,ab->kacb", np.tensordot(powers, products, 1)[kind], beyond)
        pooled = target.basis.T @ (scores.T @ z)
        pooled -= basis.T @ np.tensordot(step, products, ((0, 2), (0, 1)))
        self._gradient = target.joined(gradient, pooled).T.ravel() + prior_gradient(state, target)
        first = np.concatenate([shared, between], axis=2)
        second = np.concatenate([between.transpose(2, 3, 0, 1), within], axis=2)
        places = target.order.argsort()
        joint = np.concatenate([first, second])[places][:, :, places]
        self._precision = target.prior_precision + joint.reshape(target.prior_precision.shape)

        # A shift moves all levels alike, so it meets only the constant mode.
        mass, design = modes.curvature.sum(), shift_design(state, target)
        own, exposure = np.zeros((periods, periods)), np.zeros((units, terms, periods))
        parts = (each.reshape(len(x), -1) for each in (design.indices, design.data))
        _add_shifts(*parts, x, np.sqrt(mass) * precision, target.unit, own, exposure)
        own = shift_precision + np.sqrt(mass) * own
        gradient = (design.T @ scores).sum(axis=1) - shift_precision @ self._shifts
        response = self.covariance[:, 0] @ exposure
        flat = exposure.reshape(units * terms, periods)
        own -= flat.T @ response.reshape(flat.shape)
        gradient -= step[:, 0].ravel() @ flat
        cross = np.tensordot(powers, inverse[:, 0] @ response, 1)[kind].swapaxes(1, 2)
        pooled = design.T @ (z * (np.sqrt(mass) * precision)[:, None])
        pooled -= np.tensordot(response, products, ((0, 1), (0, 1)))
        cross = basis[0, :, None, None] * target.joined(cross, pooled)
        cross = cross.transpose(2, 0, 1).reshape(state.population.size, periods)
        self._root = np.zeros((0, 0))
        if periods:
            self._root = linalg.lapack.dtrtri(np.linalg.cholesky(own), lower=True)[0]
        self._link, self._white = self._root @ cross.T, self._root @ gradient
        self._precision -= self._link.T @ self._link
        self._precision = (self._precision + self._precision.T) / 2
        self._gradient -= self._white @ self._link
        self._design = design

        # How the units give way to what they share. With units last, a draw is two products.
        kinds = carry, carry * target.relative_scale[:, None, None, None], follow
        give = np.concatenate([each.transpose(1, 3, 2, 0) for each in kinds], axis=1)
        self._give = np.ascontiguousarray(give).reshape(*give.shape[:2], -1)
        self._response = np.ascontiguousarray(response.T).reshape(periods, terms * units)
        self._units = np.ascontiguousarray((current + step).transpose(1, 2, 0))

    def draw_population(self, rng: np.random.Generator, point: np.ndarray) -> np.ndarray:
        """The next of a sequence of nearly independent draws within the noncrossing set."""
        gradient = self._gradient - self._precision @ (point - self.population).ravel()
        moved = line_moves(
            rng, self.target.cone, self._precision, gradient, point.ravel(), 2, False
        )
        return moved.reshape(point.shape)

    def shifts(self, population: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """The shifts' mean given the population path; with standard normal noise, a draw."""
        change = (population - self.population).ravel()
        return self._shifts + (self._white - self._link @ change + noise) @ self._root

    def shift_variance(self) -> np.ndarray:
        """The variance of each row's shift, with each part taken about its own mean."""
        centred = self._root.copy()
        for start, stop in pairwise(self._edges):
            centred[:, start:stop] -= centred[:, start:stop].mean(axis=1, keepdims=True)
        rows, covariance = self._design.shape[0], centred.T @ centred
        codes, entries = (a.reshape(rows, -1).T for a in (self._design.indices, self._design.data))
        pairs = product(zip(codes, entries, strict=True), repeat=2)
        return sum((a * b * covariance[i, j] for (i, a), (j, b) in pairs), np.zeros(rows))

    def units(self, population: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The mean of each unit's departure, of shape (N, K, q), given what the units share."""
        change, target = (population - self.population).T, self.target
        level, shape = self._basis[:, :1] * change[0], self._basis[:, 1:] @ change[1:]
        moved = (
            level[:, target.varying],
            shape[:, target.varying],
            (level + shape)[:, target.common],
        )
        given = np.hstack(moved)[:, None] @ self._give
        given[0, 0] += (shifts - self._shifts) @ self._response
        given = given.reshape(self._units.shape)
        return np.subtract(self._units, given, out=given).transpose(2, 0, 1)

    def deviations(self, departures: np.ndarray) -> np.ndarray:
        """Departures as ``State.deviations`` holds them, less the padding."""
        deviations = self.modes.shapes @ departures.T
        deviations /= self.target.spread
        return deviations
