"""A Hamiltonian move of each unit's deviation. Given what they share, units are independent."""

from typing import NamedTuple

import numpy as np

from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import in_place
from panelqr.numerics.simd import LANES, load, store
from panelqr.samplers.hamiltonian import algebra
from panelqr.samplers.hamiltonian.algebra import combine, copy, dot, mix, transform
from panelqr.samplers.hamiltonian.leapfrog import chance, schedule, tally
from panelqr.samplers.hamiltonian.modes import Modes
from panelqr.samplers.hamiltonian.work import Point, Work
from panelqr.samplers.passes.gradient import Rows, unit_pass
from panelqr.samplers.passes.mixture import normals


@by_address
class UnitMove(NamedTuple):
    """The move's random numbers and tuning, and what it leaves for that of the variances.

    Attributes
    ----------
    normals, uniforms : ndarray of shapes (N, p, K) and (N, 2)
        Fresh for each move.
    sizes, chances : ndarray of shape (N,)
        Each unit's step, and how likely its move was to be accepted.
    anchor : ndarray of shape (N, p, K)
        The linear term of a quadratic that stands for the log likelihood, over the unit's trust.
    reference, linear : ndarray of shapes (p,) and (N, p, leading modes)
        Each term's usual place on the lattice, and the quadratic's linear term on those modes.
    found : ndarray of shape (blocks, p, K)
        Room for the true gradient.
    row_weights : ndarray of shape (n,)
        Each row's weight in that quadratic.
    learning : float
        How far the anchor moves towards the gradient found. It is 0 after warm-up.
    """

    normals: np.ndarray
    uniforms: np.ndarray
    sizes: np.ndarray
    chances: np.ndarray
    anchor: np.ndarray
    reference: np.ndarray
    linear: np.ndarray
    found: np.ndarray
    row_weights: np.ndarray
    learning: float


@in_place
def _move(first: int, last: int, rows: Rows, modes: Modes, point: Point, move: UnitMove) -> None:
    for block in range(first, last):
        wide, roots, own = point.wide[block], point.roots[block], point.own[block]
        base, paths, sums, force, white, spare = (
            wide[0],
            wide[1],
            wide[2],
            wide[3],
            wide[4],
            wide[5],
        )
        loss = wide[6, :1]
        for i in range(point.edges[block], point.edges[block + 1]):
            trust, spread, speed, gram = (
                rows.trust[i],
                point.spread[i],
                move.normals[i],
                point.grams[i],
            )
            algebra.factorise(point.precision, trust * spread**2, gram, point.sizes, roots)
            algebra.share(point.population, point.order, point.relative_scale[i], own)
            mix(1.0, own, modes.basis, base)
            if len(point.origin):
                combine(1.0, base, 1.0, point.origin[i], base)
            copy(point.white[i], white)
            count, kick, drift = schedule(move.sizes[i], move.uniforms[i, 0])
            gain = dot(speed, speed) / 2
            for step in range(count + 1):
                transform(spread, white, modes.shapes, point.lengths, paths)
                combine(1.0, paths, 1.0, base, paths)
                energy = unit_pass(rows, i, paths, point.common, loss[0], sums, np.intp(1))
                transform(spread, sums, modes.transposed, point.lengths, force)
                mix(1.0, point.precision, white, spare)
                energy += dot(white, spare) / 2
                combine(1.0, force, -1.0, spare, force)
                algebra.forward(roots, force)
                combine(1.0, speed, kick * (2 if 0 < step < count else 1), force, speed)
                if step == count:
                    move.chances[i] = chance(gain - energy - dot(speed, speed) / 2)
                if step == 0 or (step == count and move.uniforms[i, 1] < move.chances[i]):
                    gain += energy
                    copy(white, point.white[i])
                    copy(paths, point.paths[i])
                    copy(loss, point.loss[i : i + 1])
                    copy(sums, move.found[block])
                if step < count:
                    copy(speed, spare)
                    algebra.backward(roots, spare)
                    combine(1.0, white, drift, spare, white)

            # For the quadratic, the unit's own terms stand in for the common ones.
            mix(1.0, point.stand_ins[i], point.common, paths)
            combine(1.0, base, 1.0, paths, base)
            combine(1.0, paths, 1.0, point.paths[i], paths)
            mix(1.0, gram, paths, spare)
            mix(1.0, gram, base, force)
            for k in range(len(gram)):
                seen = 0.0
                for row in range(rows.offsets[i], rows.offsets[i + 1]):
                    seen += move.row_weights[row] * rows.y[row] * rows.x[row, k]
                for v in range(0, spare.shape[1], LANES):
                    curvature, anchor = load(modes.curvature, (v,)), load(move.anchor, (i, k, v))
                    found = load(move.found, (block, k, v)) * (1 / trust)
                    found += curvature * (load(spare, (k, v)) - seen)
                    anchor += (found - anchor) * move.learning
                    store(move.anchor, (i, k, v), anchor)
                    store(force, (k, v), anchor - curvature * (load(force, (k, v)) - seen))
            transform(trust, force, modes.transposed, move.reference, move.linear[i])


def move_units(rng: np.random.Generator, work: Work) -> None:
    """Move every unit, and leave the quadratic in ``work.linear``."""
    tuning, shape = work.tuning, work.point.white.shape
    if "units" not in tuning:
        tuning |= {"units": np.full(shape[0], 0.7), "anchor": np.zeros(shape)}
    if work.learning:
        usual = tuning.get("usual", 0.0)
        tuning["usual"] = usual + work.learning * (work.point.lengths - usual)
    reference = tuning["usual"].round().astype(np.int64)
    move = UnitMove(
        normals=normals(rng, shape),
        uniforms=rng.random((shape[0], 2)),
        sizes=tuning["units"],
        chances=np.empty(shape[0]),
        anchor=tuning["anchor"],
        reference=reference,
        linear=work.linear,
        found=np.empty((work.blocks, *shape[1:])),
        row_weights=work.layout.row_weights,
        learning=work.learning,
    )
    work.over_blocks(_move, move)
    work.linear /= work.modes.sizes[reference, : work.modes.leading]
    tally(tuning, "units", move.chances, work.gain)
