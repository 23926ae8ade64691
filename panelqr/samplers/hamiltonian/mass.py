"""The mass of the shared move: the Gaussian's precision, with the units integrated out."""

import math
from typing import NamedTuple

import numpy as np

from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import in_place, inner
from panelqr.numerics.simd import LANES, fill, load, splat, store, total
from panelqr.samplers.hamiltonian import algebra, walls
from panelqr.samplers.hamiltonian.modes import Modes
from panelqr.samplers.hamiltonian.work import Point, Work
from panelqr.samplers.passes.gradient import Rows


@by_address
class Mass(NamedTuple):
    """A dense block for the population path and the R ridges, then a banded one for the values.

    Attributes
    ----------
    dense, band, link : ndarray of shapes (D, D), (2, S) and (R, S)
        The blocks of its Cholesky factor, with the values first. Diagonals keep their reciprocals.
    """

    dense: np.ndarray
    band: np.ndarray
    link: np.ndarray


@by_address
class Shares(NamedTuple):
    """What each block of units adds to the dense mass. The arrays must start at zero.

    Attributes
    ----------
    regressions : ndarray of shape (N, q, R)
        As in ``SharedMove``.
    modes, solved : ndarray of shapes (blocks, 3, p, p, K) and (blocks, q, q, leading modes)
        The modes' precisions, times the relative scale to the powers 0, 1 and 2; and a buffer.
        The terms are in ``Target.order``.
    links : ndarray of shape (blocks, 2, p, R, 8)
        Their link to the ridges, for the powers 0 and 1. A shift meets only the first modes.
    ridges : ndarray of shape (blocks, R, R)
        The ridges' own.
    """

    regressions: np.ndarray
    modes: np.ndarray
    solved: np.ndarray
    links: np.ndarray
    ridges: np.ndarray


@inner
def inner_product(left: np.ndarray, right: np.ndarray) -> float:
    """Over the length of ``left``."""
    whole, value, vector = len(left) - len(left) % LANES, 0.0, splat(0.0)
    for d in range(0, whole, LANES):
        vector += load(left, (d,)) * load(right, (d,))
    for d in range(whole, len(left)):
        value += left[d] * right[d]
    return value + total(vector)


@inner
def add(scale: float, source: np.ndarray, out: np.ndarray) -> None:
    """``out += scale source``, over the length of ``source``."""
    whole = len(source) - len(source) % LANES
    for d in range(0, whole, LANES):
        store(out, (d,), load(out, (d,)) + load(source, (d,)) * scale)
    for d in range(whole, len(source)):
        out[d] += scale * source[d]


@inner
def banded_product(band: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """With the symmetric matrix that has the diagonal ``band[0]``, and ``band[1, 1:]`` below it."""
    for s in range(len(values)):
        out[s] = band[0, s] * values[s]
        if s:
            out[s] += band[1, s] * values[s - 1]
            out[s - 1] += band[1, s] * values[s]


@inner
def _band_forward(band: np.ndarray, side: np.ndarray) -> None:
    value = 0.0
    for s in range(band.shape[1]):
        side[s] = value = (side[s] - band[1, s] * value) * band[0, s]


@inner
def whiten(mass: Mass, side: np.ndarray) -> None:
    """Solve in place with the mass's Cholesky factor."""
    dense, band, link = mass.dense, mass.band, mass.link
    values, flat = side[len(dense) :], len(dense) - len(link)
    _band_forward(band, values)
    for d in range(len(dense)):
        known = inner_product(link[d - flat], values) if d >= flat else 0.0
        side[d] = (side[d] - known - inner_product(dense[d, :d], side)) * dense[d, d]


@inner
def colour(mass: Mass, side: np.ndarray) -> None:
    """Solve in place with its transpose."""
    dense, band, link = mass.dense, mass.band, mass.link
    values, flat, carried = side[len(dense) :], len(dense) - len(link), 0.0
    for d in range(len(dense) - 1, -1, -1):
        side[d] = value = side[d] * dense[d, d]
        add(-value, dense[d, :d], side)
        if d >= flat:
            add(-value, link[d - flat], values)
    for s in range(band.shape[1] - 1, -1, -1):
        values[s] = (values[s] - carried) * band[0, s]
        carried = band[1, s] * values[s]


@inner
def _weigh_common(block: int, i: int, modes: Modes, point: Point, shares: Shares) -> None:
    """Carry unit i's precisions to the common terms, through what stands in for them."""
    sums, links, seen = shares.modes[block], shares.links[block], point.wide[block, 0]
    stand_ins, regression, (terms, size) = point.stand_ins[i], shares.regressions[i], seen.shape
    for j in range(terms, len(point.order)):
        for v in range(0, size, LANES):
            for k in range(terms):
                value = splat(0.0)
                for m in range(terms):
                    value += load(point.roots, (block, k, m, v)) * fill(stand_ins, (m, j - terms))
                store(seen, (k, v), value)
                store(sums, (0, j, k, v), load(sums, (0, j, k, v)) + value)
                value = value * point.relative_scale[i]
                store(sums, (1, j, k, v), load(sums, (1, j, k, v)) + value)
            for e in range(terms, j + 1):
                value = load(sums, (0, j, e, v))
                for k in range(terms):
                    value += load(seen, (k, v)) * fill(stand_ins, (k, e - terms))
                store(sums, (0, j, e, v), value)
        for k in range(terms):
            level = load(seen, (k, 0)) * load(modes.loads, (point.lengths[k], 0, 0))
            for r in range(links.shape[2]):
                value = level * fill(regression, (k, r))
                store(links, (0, j, r, 0), load(links, (0, j, r, 0)) + value)


@in_place
def _weigh(first: int, last: int, rows: Rows, modes: Modes, point: Point, shares: Shares) -> None:
    """It also sets the units' paths, from which the move starts."""
    for block in range(first, last):
        sums, links, ridges = shares.modes[block], shares.links[block], shares.ridges[block]
        sizes, roots, solved = point.narrow[block, 0], point.roots[block], shares.solved[block]
        (terms, size), base, own = point.sizes.shape, point.wide[block, 0], point.own[block]
        algebra.copy(point.sizes, sizes)
        for i in range(point.edges[block], point.edges[block + 1]):
            gram, trust, scale = point.grams[i], rows.trust[i], point.relative_scale[i]
            spread, paths, regression = point.spread[i], point.paths[i], shares.regressions[i]
            algebra.share(point.population, point.order, scale, own)
            algebra.mix(1.0, own, modes.basis, base)
            algebra.transform(spread, point.white[i], modes.shapes, point.lengths, paths)
            algebra.combine(1.0, paths, 1.0, base, paths)
            if len(point.origin):
                algebra.combine(1.0, paths, 1.0, point.origin[i], paths)

            algebra.factorise(point.precision, trust * spread**2, gram, sizes, roots)
            for j in range(terms):
                for k in range(terms):
                    for v in range(0, modes.leading, LANES):
                        value = load(sizes, (k, v)) * fill(gram, (j, k))
                        store(solved, (j, k, v), value * (trust * spread))
                algebra.forward(roots, solved[j])
            for k in range(terms):
                for j in range(k + 1):
                    for v in range(size - LANES, -1, -LANES):
                        left = fill(gram, (k, j)) * trust
                        for m in range(terms if v < modes.leading else 0):
                            left -= load(solved, (k, m, v)) * load(solved, (j, m, v))
                        # The factor has served, so the modes' precisions take its place.
                        store(roots, (k, j, v), left)
                        store(roots, (j, k, v), left)
                        for power in range(3):
                            store(sums, (power, k, j, v), load(sums, (power, k, j, v)) + left)
                            left = left * scale
            for k in range(terms):
                for r in range(len(ridges)):
                    link = splat(0.0)
                    for j in range(terms):
                        level = load(modes.loads, (point.lengths[j], 0, 0)) * fill(
                            regression, (j, r)
                        )
                        link += load(roots, (k, j, 0)) * level
                    store(links, (0, k, r, 0), load(links, (0, k, r, 0)) + link)
                    store(links, (1, k, r, 0), load(links, (1, k, r, 0)) + link * scale)
                    seen = total(link * load(modes.loads, (point.lengths[k], 0, 0)))
                    for s in range(0, r + 1, LANES):
                        value = load(regression, (k, s)) * seen
                        store(ridges, (r, s), load(ridges, (r, s)) + value)
            if len(point.common):
                _weigh_common(block, i, modes, point, shares)


@in_place
def _factorise(
    modes: Modes, lengths: np.ndarray, places: np.ndarray, shares: Shares, mass: Mass
) -> None:
    """Add the units' shares to what ``mass`` holds, and overwrite it with its factor.

    ``places`` has each term's in ``Target.order``. A common term takes the intercept's modes.
    """
    dense, band, ridges, size, own = (
        mass.dense,
        mass.band,
        mass.link,
        len(modes.basis),
        len(lengths),
    )
    flat = len(places) * size
    for s in range(band.shape[1]):
        band[1, s] *= band[0, s - 1]
        band[0, s] = 1 / math.sqrt(band[0, s] - band[1, s] ** 2)
    for r in range(len(ridges)):
        _band_forward(band, ridges[r])
        for e in range(r + 1):
            dense[flat + r, flat + e] -= inner_product(ridges[r], ridges[e])
    for d in range(len(dense)):
        k, a = places[d // size if d < flat else 0], d % size
        row = modes.loads[lengths[k if k < own else 0], a]
        for e in range(d + 1):
            j, b, value, both = (
                places[e // size if e < flat else 0],
                e % size,
                dense[d, e],
                splat(0.0),
            )
            column, power = modes.loads[lengths[j if j < own else 0], b], min(b, 1) * (j < own)
            high, low, powers = max(k, j), min(k, j), min(a, 1) * (k < own) + power
            for block in range(len(shares.modes)):
                if e >= flat:
                    value += shares.ridges[block, d - flat, e - flat]
                elif d >= flat:
                    link = load(shares.links, (block, power, j, d - flat, 0))
                    both += link * load(column, (0,))
                for v in range(0, modes.sizes.shape[1] if d < flat else 0, LANES):
                    pair = load(row, (v,)) * load(column, (v,))
                    both += pair * load(shares.modes, (block, powers, high, low, v))
            value += total(both)
            left = value - inner_product(dense[e, :e], dense[d])
            # Rounding can take a direction that the rows cannot see below zero.
            dense[d, e] = left * dense[e, e] if e < d else 1 / math.sqrt(max(left, 1e-12 * value))


def find_mass(work: Work, band: np.ndarray) -> Mass:
    """The factorised mass, given the two diagonals of the shifts' prior precision."""
    state, target, layout, tuning, point = (
        work.state,
        work.target,
        work.layout,
        work.tuning,
        work.point,
    )
    if work.learning:
        seen = walls.observe(target.cone, state.population)
        tuning["walls"] = work.learning * seen + (1 - work.learning) * tuning.get("walls", 0)
        tuning["mass"] = target.prior_precision + walls.wall_precision(target.cone, tuning["walls"])
    ridges, flat, (blocks, terms, *_) = layout.ridges, state.population.size, point.roots.shape
    count, trust, link = (
        len(ridges),
        work.rows.trust @ target.relative_scale / target.n_units,
        ridges * band[0],
    )
    link[:, 1:] += ridges[:, :-1] * band[1, 1:]
    link[:, :-1] += ridges[:, 1:] * band[1, 1:]
    mass = Mass(np.zeros((flat + count, flat + count)), band.copy(), link)
    mass.dense[:flat, :flat] = tuning["mass"]
    mass.dense[flat:, flat:] = trust * layout.ridge_mass + link @ ridges.T
    mass.band[0] += trust * layout.value_mass
    mass.dense[:] += trust * layout.common_mass
    width = len(point.order)
    shares = Shares(
        regressions=layout.regressions,
        modes=np.zeros((blocks, 3, width, width, point.roots.shape[3])),
        solved=np.zeros((blocks, terms, terms, work.modes.leading)),
        links=np.zeros((blocks, 2, width, count, LANES)),
        ridges=np.zeros((blocks, count, layout.regressions.shape[2])),
    )
    work.over_blocks(_weigh, shares)
    _factorise(work.modes, point.lengths, point.order.argsort(), shares, mass)
    return mass
