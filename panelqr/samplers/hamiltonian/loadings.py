"""A Langevin move of each unit's loadings. Given the factors, units are independent.

The first mode of each of the unit's paths is nearly a constant. These q coefficients follow the K
loadings as the Gaussian's conditional mean does: along the last K of their joint white coordinates.
"""

from typing import NamedTuple

import numpy as np

from panelqr.equations.loadings import felt, prior_of
from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import in_place, inner
from panelqr.numerics.simd import LANES
from panelqr.samplers.hamiltonian import algebra
from panelqr.samplers.hamiltonian.modes import Modes
from panelqr.samplers.hamiltonian.work import Point, Work
from panelqr.samplers.passes.gradient import Rows, unit_pass

# Steps of many lengths serve where the Gaussian fits well and where it does not, with no tuning.
_LONGEST = 1.5


@by_address
class LoadingsMove(NamedTuple):
    """The move, in m = q + K coordinates for each unit.

    Attributes
    ----------
    design, row_weights : ndarray of shapes (n, m) and (n,)
        The unit's own terms, then what each loading multiplies; and the Gaussian's weights.
    heights, mass : ndarray of shape (q,), and float
        The level of each term's first mode, and the curvature of a shift at all levels.
    loadings, mean, precision : ndarray of shape (N, K)
        With their prior.
    sizes, noise, slack : ndarray of shapes (N,), (N, K) and (N,)
        Each unit's step, the noise in it, and by how much its energy may rise.
    matrices, vectors, roots : ndarray of shapes (blocks, 2, m, m), (., 3, m, 8) and (., m, m, 8)
        Buffers. Only the first of each eight columns counts.
    """

    design: np.ndarray
    row_weights: np.ndarray
    heights: np.ndarray
    mass: float
    loadings: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    sizes: np.ndarray
    noise: np.ndarray
    slack: np.ndarray
    matrices: np.ndarray
    vectors: np.ndarray
    roots: np.ndarray


@inner
def _factorise(block: int, i: int, rows: Rows, point: Point, move: LoadingsMove) -> None:
    prior, gram, scales = move.matrices[block, 0], move.matrices[block, 1], move.vectors[block, 0]
    terms = len(move.heights)
    for k in range(len(gram)):
        scales[k, 0] = point.spread[i] * move.heights[k] if k < terms else 1.0
        for j in range(k + 1):
            value = point.grams[i, k, j] if k < terms else 0.0
            for row in range(rows.offsets[i], rows.offsets[i + 1] * (k >= terms)):
                value += move.row_weights[row] * move.design[row, k] * move.design[row, j]
            gram[k, j] = value
            prior[k, j] = point.precision[k, j] if k < terms else 0.0
        prior[k, k] += 0.0 if k < terms else move.precision[i, k - terms]
    algebra.factorise(prior, move.mass * rows.trust[i], gram, scales, move.roots[block])


@inner
def _shift(
    sign: float, step: np.ndarray, i: int, rows: Rows, point: Point, move: LoadingsMove
) -> None:
    terms = len(move.heights)
    for k in range(terms):
        point.white[i, k, 0] += sign * step[k, 0]
    for k in range(terms, len(step)):
        move.loadings[i, k - terms] += sign * step[k, 0]
        for row in range(rows.offsets[i], rows.offsets[i + 1]):
            rows.y[row] -= sign * step[k, 0] * move.design[row, k]


@in_place
def _move(
    first: int, last: int, rows: Rows, modes: Modes, point: Point, move: LoadingsMove
) -> None:
    terms = len(move.heights)
    for block in range(first, last):
        wide, own, vectors = point.wide[block], point.own[block], move.vectors[block]
        base, paths, sums, loss = wide[0], wide[1], wide[2], wide[3, 0]
        scales, force, step = vectors[0], vectors[1], vectors[2]
        for i in range(point.edges[block], point.edges[block + 1]):
            size, white, gain = move.sizes[i], point.white[i], move.slack[i]
            _factorise(block, i, rows, point, move)
            algebra.share(point.population, point.order, point.relative_scale[i], own)
            algebra.mix(1.0, own, modes.basis, base)
            if len(point.origin):
                algebra.combine(1.0, base, 1.0, point.origin[i], base)
            for moved in range(2):
                algebra.transform(point.spread[i], white, modes.shapes, point.lengths, paths)
                algebra.combine(1.0, paths, 1.0, base, paths)
                energy = unit_pass(rows, i, paths, point.common, loss, sums, np.intp(2))
                for k in range(len(force)):
                    pull = pushed = 0.0
                    for row in range(rows.offsets[i], rows.offsets[i + 1]):
                        pull += rows.scores[row] * move.design[row, k]
                    if k < terms:
                        away = white[k, 0]
                        for j in range(terms):
                            pushed += point.precision[k, j] * white[j, 0]
                    else:
                        away = move.loadings[i, k - terms] - move.mean[i, k - terms]
                        pushed = move.precision[i, k - terms] * away
                    force[k, 0], energy = pull * scales[k, 0] - pushed, energy + away * pushed / 2
                algebra.forward(move.roots[block], force)
                gain -= energy * (2 * moved - 1)
                for k in range(terms, len(force)):
                    # The noise that made the step, and then the noise that would undo it.
                    noise = move.noise[i, k - terms] + moved * size * force[k, 0]
                    gain -= noise * noise / (2 * size * (2 - size)) * (2 * moved - 1)
                    move.noise[i, k - terms] = noise + size * force[k, 0]
                if not moved:
                    for k in range(len(step)):
                        step[k, 0] = 0.0 if k < terms else move.noise[i, k - terms]
                    algebra.backward(move.roots[block], step)
                    _shift(1.0, step, i, rows, point, move)
            if not gain > 0:
                _shift(-1.0, step, i, rows, point, move)


def move_loadings(rng: np.random.Generator, work: Work) -> None:
    """Move the loadings, and keep ``work.rows.y`` net of the shifts."""
    state, target, point = work.state, work.target, work.point
    mass, (mean, sd, _) = work.modes.curvature.sum(), prior_of(target)
    design = np.concatenate([target.own_x, felt(state, target)], axis=1)
    sizes, count = _LONGEST * (1 - rng.random(len(mean))), design.shape[1]
    move = LoadingsMove(
        design=design,
        row_weights=work.layout.row_weights,
        heights=point.sizes[:, 0] * work.modes.loads[point.lengths, 0, 0] / mass,
        mass=mass,
        loadings=np.array(state.loadings, order="C"),
        mean=np.ascontiguousarray(mean),
        precision=np.ascontiguousarray(sd**-2),
        sizes=sizes,
        # With this width, a standard Gaussian accepts every step.
        noise=np.sqrt(sizes * (2 - sizes))[:, None] * rng.standard_normal(mean.shape),
        slack=rng.standard_exponential(len(mean)),
        matrices=np.empty((work.blocks, 2, count, count)),
        vectors=np.zeros((work.blocks, 3, count, LANES)),
        roots=np.empty((work.blocks, count, count, LANES)),
    )
    work.over_blocks(_move, move)
    state.loadings = move.loadings
