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
from panelqr.equations.shifts import shift_design, shift_edges, shift_values, unit_blocks
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import unit_grams, unit_products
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
        self.spread = target.spread[:, None, None]
        current = modes.projector @ state.deviations[:, :, :units].T * self.spread
        inverse = np.linalg.inv(prior) / self.spread[..., None] ** 2
        self.covariance = np.linalg.inv(grams[:, None] + inverse)
        pull = modes.shapes.T @ sums - (inverse @ current[..., None])[..., 0]
        step = (self.covariance @ pull[..., None])[..., 0]
        self._units, self._carry = current + step, self.covariance @ grams[:, None]

        # How much of each population coefficient each unit has, and has in each mode.
        loads = np.where(np.arange(size), target.relative_scale[:, None], 1.0)
        basis = modes.projector @ target.basis
        self._loads = loads[:, None] * basis
        seen = inverse @ self._carry
        pairs = (self._loads[..., None] * self._loads[..., None, :]).reshape(-1, size * size)
        shared = pairs.T @ seen.reshape(-1, terms * terms)
        beyond = target.basis.T * modes.curvature @ target.basis - basis.T @ basis
        pairs = (loads[..., None] * loads[:, None] * beyond).reshape(units, -1)
        shared += pairs.T @ grams.reshape(units, -1)
        shared = shared.reshape(size, size, terms, terms).transpose(2, 0, 3, 1)
        gradient = np.einsum("ik,ikp->pk", loads, target.basis.T @ sums)
        gradient -= (step @ grams).reshape(-1, terms).T @ self._loads.reshape(-1, size)

        # The common terms meet each unit through their products with its own.
        z, at = target.common_x, np.arange(state.population.size).reshape(-1, size)
        own_at, common_at = at[target.varying].ravel(), at[target.common].ravel()
        products = unit_products(x, z, precision, target.offsets)
        self._basis, self._yield = basis, self.covariance @ products[:, None]
        self._precision = target.prior_precision.copy()
        self._precision[np.ix_(own_at, own_at)] += shared.reshape(terms * size, -1)
        pairs = basis[:, :, None] * basis[:, None]
        taken = np.tensordot(products, self._yield, ((0, 1), (0, 2)))
        within = np.einsum("cj,ab->cajb", z.T * precision @ z, beyond + pairs.sum(axis=0))
        within -= np.einsum("cmj,mab->cajb", taken, pairs)
        self._precision[np.ix_(common_at, common_at)] += within.reshape(2 * common_at.shape)
        between = np.einsum(
            "amkc,mab->kacb", np.tensordot(loads.T, inverse @ self._yield, 1), pairs
        )
        between += np.einsum("akc,ab->kacb", np.tensordot(loads.T, products, 1), beyond)
        between = between.reshape(len(own_at), len(common_at))
        self._precision[np.ix_(own_at, common_at)] += between
        self._precision[np.ix_(common_at, own_at)] += between.T
        pooled = (
            z.T @ scores @ target.basis - np.tensordot(products, step, ((0, 1), (0, 2))) @ basis
        )
        self._gradient = target.joined(gradient.T, pooled.T).T.ravel() + prior_gradient(
            state, target
        )

        # A shift moves all levels alike, so it meets only the constant mode.
        mass, design = modes.curvature.sum(), shift_design(state, target)
        exposure = (unit_blocks(target, np.sqrt(mass) * precision).T @ design).toarray(order="C")
        exposure = exposure.reshape(units, terms, periods)
        own = shift_precision + mass * (design.T * precision @ design).toarray()
        gradient = design.T @ scores.sum(axis=1, dtype=float) - shift_precision @ self._shifts
        self._response = self.covariance[:, 0] @ exposure
        flat = exposure.reshape(units * terms, periods)
        own -= flat.T @ self._response.reshape(flat.shape)
        gradient -= step[:, 0].ravel() @ flat
        cross = np.tensordot(self._loads[:, 0], inverse[:, 0] @ self._response, (0, 0))
        pooled = (design.T @ (z * (np.sqrt(mass) * precision)[:, None])).T
        pooled -= np.tensordot(products, self._response, ((0, 1), (0, 1)))
        cross = target.joined(cross.swapaxes(1, 2), basis[0, :, None, None] * pooled.T)
        cross = cross.transpose(2, 0, 1).reshape(at.size, periods)
        self._root = np.zeros((0, 0))
        if periods:
            self._root = linalg.lapack.dtrtri(np.linalg.cholesky(own), lower=True)[0]
        self._link, self._white = self._root @ cross.T, self._root @ gradient
        self._precision -= self._link.T @ self._link
        self._precision = (self._precision + self._precision.T) / 2
        self._gradient -= self._white @ self._link
        self._design = design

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
        moved = self._loads @ change[:, target.varying]
        mean = self._units - np.einsum("imkj,imj->imk", self._carry, moved)
        if len(target.common):
            mean -= np.einsum("imkc,mc->imk", self._yield, self._basis @ change[:, target.common])
        mean[:, 0] -= self._response @ (shifts - self._shifts)
        return mean

    def deviations(self, departures: np.ndarray) -> np.ndarray:
        """Departures as ``State.deviations`` holds them, less the padding."""
        return (self.modes.shapes @ (departures / self.spread)).T
