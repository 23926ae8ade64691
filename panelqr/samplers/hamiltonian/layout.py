"""What the sampler works out once for a posterior, and shares among its chains."""

import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from panelqr.equations.shifts import shift_design, shift_edges, unit_blocks
from panelqr.equations.smoothed_loss import density_at
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import unit_grams
from panelqr.samplers.hamiltonian.common import Common, remainder_mass, split
from panelqr.samplers.hamiltonian.modes import Modes, choose_nodes, find_modes, interpolation, pad

# A ridge is a direction of the shifts of which the units' coefficients can take this share.
_MOST_RIDGES, _RIDGE = 32, 0.3
_CELLS_PER_BLOCK, _MOST_BLOCKS = 250_000, 32
_TABLE_CELLS = 1.2e7


class Layout(NamedTuple):
    """A Gaussian's curvature from the first fit, at the nodes that stand for the levels.

    Attributes
    ----------
    nodes, interpolation, kriging : ndarray of shapes (K,), (K, L) and (J, L, K)
        The nodes' places, and what takes the loss and the paths from them to all levels.
    density : ndarray of shape (K,)
        The density at each node's quantile.
    row_weights, grams : ndarray of shapes (n,) and (N, q, q)
        Each row's curvature over ``modes.curvature`` and its unit's trust, and the units' sums.
    design : sparse array of shape (n, S)
        The shifts'.
    ridges, regressions : ndarray of shapes (R, S) and (N, q, R)
        As in ``SharedMove``.
    value_mass, ridge_mass : ndarray of shapes (S,) and (R, R)
        The likelihood's curvature in each value, and in what the regressions leave of the ridges.
    edges : ndarray
        Where each block of units begins.
    shift_weights, nearness, by_part : ndarray of shapes (n,), (n,) and (parts, N, q, R)
        What :func:`exposed` works from: each row's curvature for a shift, its share of the mass,
        and the regressions at an exposure of 1.
    common, common_mass : Common, and ndarray or 0
        The common columns, and what they add to the dense mass beyond the units' shares.
    """

    nodes: np.ndarray
    interpolation: np.ndarray
    kriging: np.ndarray
    modes: Modes
    density: np.ndarray
    row_weights: np.ndarray
    grams: np.ndarray
    design: sparse.csr_array
    ridges: np.ndarray
    regressions: np.ndarray
    value_mass: np.ndarray
    ridge_mass: np.ndarray
    edges: np.ndarray
    shift_weights: np.ndarray
    nearness: np.ndarray
    by_part: np.ndarray
    common: Common
    common_mass: np.ndarray | float


def _errors(target: Target) -> np.ndarray:
    """Normal scores stand in for a first fit, in a target that was made without one."""
    rows = len(target.y)
    return (
        target.first_errors
        if target.first_errors.size
        else special.ndtri((np.arange(rows) + 0.5) / rows)
    )


def _nearness(errors: np.ndarray, levels: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Each row's curvature for a shift, over the mean. Far from every quantile a row has none."""
    pairs = zip(rates, np.quantile(errors, levels), strict=True)
    near = np.asarray(sum(rate / (1 + (errors - at) ** 2 / 2) ** 3 for rate, at in pairs))
    return 0.05 + 0.95 * near / near.mean()


def _ridges(
    state: State, target: Target, weights: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ridges, by subspace iteration, and each part's share of their regressions.

    The columns z, which are what units leave of the common terms, can take a shift's place too.
    """
    if target.loadings_prior is not None:  # Whichever chain comes first must find the same.
        state = copy.copy(state)
        state.loadings = np.c_[np.ones(target.n_units), target.loadings_prior.mean[:, 1:]]
    design, blocks = shift_design(state, target), unit_blocks(target, weights).T
    exposures, mass = (blocks @ design).tocsr(), design.power(2).T @ weights
    inverse = np.linalg.pinv(unit_grams(target.own_x, weights, target.offsets), 1e-10, True)
    linked = design.T @ (z * weights[:, None])
    pooled = np.linalg.pinv(z.T * weights @ z, 1e-10, hermitian=True) @ linked.T
    scale, count = 1 / np.sqrt(mass + (mass == 0))[:, None], min(len(mass), _MOST_RIDGES)
    image = np.random.default_rng(0).standard_normal((len(mass), count))
    for _ in range(1 if count == len(mass) else 8):
        frame = np.linalg.qr(image)[0]
        regressions = inverse @ (exposures @ (scale * frame)).reshape(*inverse.shape[:2], count)
        image = scale * (exposures.T @ regressions.reshape(exposures.shape[0], count))
        image += scale * (linked @ (pooled @ (scale * frame)))
    shares, turn = np.linalg.eigh(frame.T @ image)
    ridges = scale * frame @ turn[:, shares > _RIDGE]
    design.data[:], shape = 1, (*inverse.shape[:2], ridges.shape[1])
    exposures, edges = (blocks @ design).tocsc(), pairwise(shift_edges(state, target))
    by_part = [inverse @ (exposures[:, a:b] @ ridges[a:b]).reshape(shape) for a, b in edges]
    return np.ascontiguousarray(ridges.T), np.reshape(by_part, (len(by_part), *shape))


def exposed(layout: Layout, state: State, target: Target) -> Layout:
    """The layout at a state's own loadings."""
    design, weights, ridges = copy.copy(layout.design), layout.shift_weights, layout.ridges
    columns = design.indices.reshape(len(weights), -1)
    entries = np.empty(columns.shape)
    design.data = entries.reshape(-1)
    regressions, units = np.zeros(layout.by_part.shape[1:]), np.arange(target.n_units)
    for part, own, column in zip(target.shifts, layout.by_part, entries.T, strict=True):
        column[:] = part.entries(state.loadings, target.unit)
        regressions += np.reshape(part.entries(state.loadings, units), (-1, 1, 1)) * own
    mass = np.bincount(
        columns.ravel(),
        (entries**2 * (weights * layout.nearness)[:, None]).ravel(),
        design.shape[1],
    )
    if len(target.shifts) == 1:
        whole = ridges * np.bincount(columns[:, 0], entries[:, 0] ** 2 * weights, len(mass))
    else:
        whole = ridges @ (design.T * weights @ design)
    seen = (
        layout.grams
        @ regressions
        * (layout.modes.curvature.sum() / target.relative_scale)[:, None, None]
    )
    flat = layout.grams[..., 0].size, len(ridges)
    left = whole @ ridges.T - regressions.reshape(flat).T @ seen.reshape(flat)
    if len(target.common):
        z = layout.common.remainder
        weighted = z.T * weights
        shared = remainder_mass(target, layout.modes, weighted @ z, weighted @ design @ ridges.T)
        layout = layout._replace(common_mass=shared)
    return layout._replace(
        design=design, regressions=pad(regressions), value_mass=mass.astype(float), ridge_mass=left
    )


def lay_out(state: State, target: Target) -> Layout | None:
    """None if the tables of modes would be too large."""
    nodes = choose_nodes(target)
    if len(target.process.length_scales) * len(nodes) ** 2 > _TABLE_CELLS:
        return None
    weights = interpolation(target.levels, nodes)
    rates, errors = weights @ (target.power / target.scale_centre), _errors(target)
    density = density_at(errors, target.levels[nodes])
    curvature = rates * density
    modes, kriging = find_modes(target, nodes, curvature)
    row_weights = target.weights / target.row_scale
    shift_weights = curvature.sum() * row_weights / target.relative_scale[target.unit]
    common = split(target, row_weights)
    ridges, by_part = _ridges(state, target, shift_weights, common.remainder)
    nearness, none = _nearness(errors, target.levels[nodes], rates), np.zeros(0)
    blocks = int(np.clip(len(target.y) * len(nodes) // _CELLS_PER_BLOCK, 1, _MOST_BLOCKS))
    edges = np.unique(np.searchsorted(target.offsets, np.linspace(0, len(target.y), blocks + 1)))
    grams = unit_grams(target.own_x, row_weights, target.offsets)
    likelihood = modes, density, row_weights, grams
    shifts = (
        shift_design(state, target),
        ridges,
        none,
        none,
        none,
        edges,
        shift_weights,
        nearness,
        by_part,
    )
    return exposed(Layout(nodes, weights, kriging, *likelihood, *shifts, common, 0), state, target)
