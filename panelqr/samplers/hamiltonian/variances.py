"""A move of each term's variance and length scale, with the units' deviations carried along.

Under a quadratic for the likelihood, the deviations of all terms integrate out. A short chain on
that marginal proposes. The term's deviations keep their normal scores, the other terms follow as
their conditional means do, and one pass over the rows corrects for what the quadratic missed.
"""

import math
from typing import NamedTuple

import numpy as np

from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import in_place, inner
from panelqr.numerics.simd import LANES, fill, load, root, splat, store, total
from panelqr.samplers.hamiltonian import algebra
from panelqr.samplers.hamiltonian.leapfrog import chance
from panelqr.samplers.hamiltonian.modes import Modes
from panelqr.samplers.hamiltonian.work import Point, Work
from panelqr.samplers.passes.gradient import Rows, unit_pass

# A step changes the variance, the length scale, or both so that the shapes keep their size.
_KINDS, _SUCCESS = 3, 0.22
_STEPS = 16
_LARGE = 4  # With this many blocks of units, half the terms move in each sweep.


@by_address
class VarianceMove(NamedTuple):
    """The move's random numbers, tuning and buffers.

    Attributes
    ----------
    linear, follow : ndarray of shape (N, p, leading modes)
        As in ``Work``; and how the other terms give way to the one that moves.
    evidence : ndarray of shape (N, 2, leading modes)
        That term's linear term and precision, with the others integrated out.
    variances, reference : ndarray of shape (p,)
        Sigma's diagonal, and the unit of variance in which its prior is stated.
    kinds, jumps, uniforms : ndarray of shapes (p, S), (p, S) and (p, S + 1)
        The random numbers of the S steps of each term's short chain.
    successes : ndarray of shape (p, S)
        How likely each step was to be taken, and then to stand.
    order : ndarray
        The terms to move. Their order is random, which makes the whole reversible.
    white, paths, loss : ndarray
        The trial, as in ``Point``.
    proposal, gains : ndarray of shapes (3,) and (blocks,)
        The term, its variance and its place; and each block's gain in the log density.
    """

    linear: np.ndarray
    follow: np.ndarray
    evidence: np.ndarray
    variances: np.ndarray
    reference: np.ndarray
    kinds: np.ndarray
    jumps: np.ndarray
    uniforms: np.ndarray
    successes: np.ndarray
    order: np.ndarray
    white: np.ndarray
    paths: np.ndarray
    loss: np.ndarray
    proposal: np.ndarray
    gains: np.ndarray


@inner
def _collapse(first: int, last: int, rows: Rows, point: Point, move: VarianceMove) -> None:
    """Integrate the other terms out of each unit's quadratic."""
    k = int(move.proposal[0])
    for block in range(first, last):
        sizes, links, roots = point.narrow[block, 0], point.narrow[block, 1], point.roots[block]
        algebra.copy(point.sizes, sizes)
        algebra.combine(0.0, sizes[k:], 0.0, sizes[k:], sizes[k : k + 1])
        for i in range(point.edges[block], point.edges[block + 1]):
            gram, follow, trust, spread = (
                point.grams[i],
                move.follow[i],
                rows.trust[i],
                point.spread[i],
            )
            algebra.factorise(point.precision, trust * spread**2, gram, sizes, roots)
            for j in range(len(gram)):
                for v in range(0, sizes.shape[1], LANES):
                    store(
                        links, (j, v), load(sizes, (j, v)) * fill(gram, (j, k)) * (trust * spread)
                    )
            algebra.copy(links, follow)
            algebra.forward(roots, follow)
            algebra.backward(roots, follow)
            for v in range(0, sizes.shape[1], LANES):
                linear, precision = load(move.linear, (i, k, v)), fill(gram, (k, k)) * trust
                for j in range(len(gram)):
                    given = load(follow, (j, v))
                    linear -= given * load(sizes, (j, v)) * load(move.linear, (i, j, v)) * spread
                    precision -= given * load(links, (j, v))
                store(move.evidence, (i, 0, v), linear * spread)
                store(move.evidence, (i, 1, v), precision * spread**2)


@inner
def _marginal(modes: Modes, move: VarianceMove, room: np.ndarray) -> float:
    """The log density of the proposal's log variance and length scale, under the quadratic."""
    k, variance, index = int(move.proposal[0]), move.proposal[1], int(move.proposal[2])
    table, units = modes.variance_prior, len(move.evidence)
    place = (math.log(variance / move.reference[k]) - table[0, 0]) / (table[0, 1] - table[0, 0])
    if not (0 <= place < table.shape[1] - 1 and 0 <= index < len(modes.sizes)):
        return -math.inf
    twice, widening, logs, below = splat(0.0), splat(1.0), 0.0, int(place)
    for v in range(0, modes.leading, LANES):
        prior = load(modes.sizes, (index, v)) * load(modes.sizes, (index, v)) * variance
        for i in range(units):
            linear, ratio = (
                load(move.evidence, (i, 0, v)),
                prior * load(move.evidence, (i, 1, v)) + 1.0,
            )
            twice, widening = twice + linear * linear * prior / ratio, widening * ratio
            if total(widening) > 1e200 or i == units - 1:  # One logarithm serves many units.
                store(room, (0,), widening)
                for lane in range(LANES):
                    logs += math.log(room[lane])
                widening = splat(1.0)
    belief = table[1, below] + (place - below) * (table[1, below + 1] - table[1, below])
    return (total(twice) - logs) / 2 + belief + modes.log_prior[index]


@inner
def _try(first: int, last: int, rows: Rows, modes: Modes, point: Point, move: VarianceMove) -> None:
    """Carry the deviations to the proposal, and add up what the quadratic has not counted."""
    k, variance, index = int(move.proposal[0]), move.proposal[1], int(move.proposal[2])
    old, terms, growth = (
        point.lengths[k],
        len(point.lengths),
        math.sqrt(variance / move.variances[k]),
    )
    for block in range(first, last):
        sums, narrow, gain = point.wide[block, 0], point.narrow[block], splat(0.0)
        step, change, middle, pull = narrow[0], narrow[1], narrow[2], narrow[3]
        move.gains[block] = 0.0
        for i in range(point.edges[block], point.edges[block + 1]):
            spread, trust, white, paths = (
                point.spread[i],
                rows.trust[i],
                move.white[i],
                move.paths[i],
            )
            algebra.copy(point.white[i], white)
            for v in range(0, paths.shape[1], LANES):
                own = load(white, (k, v))
                new = own * growth
                if v < modes.leading:
                    was, now = load(modes.sizes, (old, v)), load(modes.sizes, (index, v))
                    linear, precision = (
                        load(move.evidence, (i, 0, v)),
                        load(move.evidence, (i, 1, v)),
                    )
                    before = was * was * precision + 1 / move.variances[k]
                    after = now * now * precision + 1 / variance
                    new = now * linear / after + root(before / after) * (
                        own - was * linear / before
                    )
                    moved = (now * new - was * own) * spread
                    for j in range(terms):
                        size, given = (
                            load(point.sizes, (j, v)) * spread,
                            load(move.follow, (i, j, v)) * moved,
                        )
                        each = moved if j == k else size * given * -1.0
                        store(step, (j, v), given)
                        store(change, (j, v), each)
                        store(middle, (j, v), size * load(white, (j, v)) + each * 0.5)
                        store(white, (j, v), load(white, (j, v)) - given)
                store(white, (k, v), new)
            algebra.mix(trust, point.grams[i], middle, pull)
            algebra.combine(1.0, move.linear[i], -1.0, pull, pull)
            algebra.transform(-spread, step, modes.shapes, point.lengths, paths)
            algebra.combine(1.0, paths, 1.0, point.paths[i], paths)
            for v in range(0, paths.shape[1], LANES):
                value = splat(0.0)
                for a in range(modes.nodes):
                    value += fill(white, (k, a)) * load(modes.shapes, (index, a, v))
                    value -= fill(point.white, (i, k, a)) * load(modes.shapes, (old, a, v))
                store(paths, (k, v), load(paths, (k, v)) + value * spread)
                gain += load(rows.rates, (v,)) * load(point.loss, (i, v)) * trust
            energy = unit_pass(rows, i, paths, point.common, move.loss[i], sums, np.intp(0))
            move.gains[block] -= energy + algebra.dot(change, pull)
        move.gains[block] += total(gain)


@inner
def _keep(first: int, last: int, point: Point, move: VarianceMove) -> None:
    for i in range(point.edges[first], point.edges[last]):
        algebra.copy(move.white[i], point.white[i])
        algebra.copy(move.paths[i], point.paths[i])
        algebra.copy(move.loss[i : i + 1], point.loss[i : i + 1])


@in_place
def _move(rows: Rows, modes: Modes, point: Point, move: VarianceMove) -> None:
    proposal, first, last = move.proposal, np.intp(0), len(move.gains)
    for k in move.order:
        proposal[0], variance, index, density = k, move.variances[k], point.lengths[k], 0.0
        _collapse(first, last, rows, point, move)
        for step in range(-1, move.kinds.shape[1]):
            proposal[1], proposal[2] = variance, index
            kind, jump = (move.kinds[k, step], move.jumps[k, step]) if step >= 0 else (0, 0.0)
            if kind == 0:
                proposal[1] = variance * math.exp(jump)
            else:
                proposal[2] = new = index + int(jump) + (1 if jump > 0 else -1)
                if kind == 2 and 0 <= new < len(modes.sizes):
                    proposal[1] *= math.exp(2 * (modes.log_shape[index] - modes.log_shape[new]))
            found = _marginal(modes, move, point.wide[0, 0, 0])
            if step >= 0:
                move.successes[k, step] = chance(found - density)
            if step < 0 or move.uniforms[k, step] < move.successes[k, step]:
                variance, index, density = proposal[1], int(proposal[2]), found
        proposal[1], proposal[2], gain = variance, index, 0.0
        _try(first, last, rows, modes, point, move)
        for each in move.gains:
            gain += each
        for step in range(move.kinds.shape[1]):
            move.successes[k, step] *= chance(gain)
        if move.uniforms[k, -1] < chance(gain):
            _keep(first, last, point, move)
            move.variances[k], point.precision[k, k], point.lengths[k] = (
                variance,
                1 / variance,
                index,
            )
            for v in range(point.sizes.shape[1]):
                point.sizes[k, v] = modes.sizes[index, v]


def _untabulated(work: Work, variances: np.ndarray) -> float:
    """The log prior of the variances, less what the table gives for it."""
    logs = np.log(variances / work.target.reference**2)
    exact = work.target.covariance_prior.log_density(np.exp(logs)) + logs
    return (exact - np.interp(logs, *work.modes.variance_prior)).sum()


def move_variances(rng: np.random.Generator, work: Work) -> None:
    """Move a diagonal Sigma and the length scales. It must follow the units' move."""
    point, lattice, old = (
        work.point,
        work.target.process.length_scales,
        work.state.covariance.diagonal(),
    )
    terms, sizes = (
        np.arange(len(old)),
        work.tuning.setdefault("variances", np.ones((_KINDS, len(old)))),
    )
    shape = len(old), _STEPS
    usable = 1 if len(lattice) == 1 else 2 if work.modes.nodes == 1 else _KINDS
    kinds = (usable * rng.random(shape)).astype(np.int64)
    # Near zero a variance is flat in logs, so some steps must be far longer than the rest.
    first, second = rng.standard_normal((2, *shape))
    jumps = sizes[kinds, terms[:, None]] * first * np.exp(0.7 * second)
    if len(lattice) > 1:
        jumps[kinds > 0] /= np.log(lattice[1] / lattice[0])
    move = VarianceMove(
        linear=work.linear,
        follow=np.empty(work.linear.shape),
        evidence=np.empty((len(point.loss), 2, work.modes.leading)),
        variances=old.copy(),
        reference=work.target.reference**2,
        kinds=kinds,
        jumps=jumps,
        uniforms=rng.random((shape[0], shape[1] + 1)),
        successes=np.full(shape, _SUCCESS),
        order=rng.permutation(terms)[: len(old) if work.blocks < _LARGE else -(-len(old) // 2)],
        white=work.spare[0],
        paths=work.spare[1],
        loss=np.empty(point.loss.shape),
        proposal=np.empty(3),
        gains=np.empty(work.blocks),
    )
    before = point.white.copy(), point.loss.copy(), point.lengths.copy()
    work.run(_move, (_collapse, _try, _keep), move)
    if _untabulated(work, move.variances) - _untabulated(work, old) > -rng.standard_exponential():
        work.state.covariance = np.diag(move.variances)
    else:
        point.white[:], point.loss[:], point.lengths[:] = before
    if work.gain:
        tried = kinds == np.arange(_KINDS)[:, None, None]
        excess = (tried * (move.successes - _SUCCESS)).sum(axis=2) * _KINDS / shape[1]
        sizes[:] = np.clip(sizes * np.exp(2 * work.gain * excess), 1e-6, 4.0)
