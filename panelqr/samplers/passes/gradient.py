"""One pass over a unit's rows for its check loss and the gradient, eight levels at a time."""

from typing import NamedTuple

import numpy as np

from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import inner
from panelqr.numerics.simd import LANES, fill, load, negative, splat, store, total


@by_address
class Rows(NamedTuple):
    """The likelihood at K levels. Axes of K are padded, with a rate of zero.

    Attributes
    ----------
    x, weights, offsets, levels
        As in ``Target``, with the terms in its ``order``.
    y : ndarray of shape (n,)
        The outcome less each row's shift.
    rates, trust : ndarray of shapes (K,) and (N,)
        Their product multiplies the check loss in the log likelihood.
    scores : ndarray of shape (n,)
        Receives the log likelihood's gradient in each row's shift.
    """

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    levels: np.ndarray
    rates: np.ndarray
    trust: np.ndarray
    scores: np.ndarray


@inner
def unit_pass(
    rows: Rows,
    i: int,
    paths: np.ndarray,
    common: np.ndarray,
    loss: np.ndarray,
    sums: np.ndarray,
    depth: int,
) -> float:
    """Minus the log likelihood of unit i's ``paths``, terms by levels, and its ``loss`` by level.

    From ``depth`` 1, ``sums`` receives the log likelihood's gradient in the paths, and in the
    ``common`` ones if it has rows for them. From 2, so do the rows' scores. Four rows go together,
    so that each load of a path serves four products.
    """
    x, y, weights, (own, size), zero = rows.x, rows.y, rows.weights, paths.shape, splat(0.0)
    last, trust, terms = rows.offsets[i + 1] - 1, rows.trust[i], len(sums)
    for v in range(0, size, LANES):
        store(loss, (v,), zero)
        for k in range(terms):
            store(sums, (k, v), zero)
    for a in range(rows.offsets[i], last + 1, 4):
        # Past the unit's end, its last row is repeated with no weight.
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        wb, wc, wd = weights[b] * (b > a), weights[c] * (c > b), weights[d] * (d > c)
        qa = qb = qc = qd = zero
        for v in range(0, size, LANES):
            ra, rb, rc, rd = fill(y, (a,)), fill(y, (b,)), fill(y, (c,)), fill(y, (d,))
            for k in range(own, own + len(common)):
                path = load(common, (k - own, v))
                ra, rb = ra - fill(x, (a, k)) * path, rb - fill(x, (b, k)) * path
                rc, rd = rc - fill(x, (c, k)) * path, rd - fill(x, (d, k)) * path
            for k in range(own):
                path = load(paths, (k, v))
                ra, rb = ra - fill(x, (a, k)) * path, rb - fill(x, (b, k)) * path
                rc, rd = rc - fill(x, (c, k)) * path, rd - fill(x, (d, k)) * path
            tau = load(rows.levels, (v,))
            sa, sb = (tau - negative(ra)) * fill(weights, (a,)), (tau - negative(rb)) * wb
            sc, sd = (tau - negative(rc)) * wc, (tau - negative(rd)) * wd
            store(loss, (v,), load(loss, (v,)) + (sa * ra + sb * rb) + (sc * rc + sd * rd))
            for k in range(terms if depth else 0):
                value = load(sums, (k, v)) + sa * fill(x, (a, k)) + sb * fill(x, (b, k))
                store(sums, (k, v), value + sc * fill(x, (c, k)) + sd * fill(x, (d, k)))
            if depth > 1:
                rate = load(rows.rates, (v,))
                qa, qb, qc, qd = qa + sa * rate, qb + sb * rate, qc + sc * rate, qd + sd * rate
        if depth > 1:
            rows.scores[d], rows.scores[c] = trust * total(qd), trust * total(qc)
            rows.scores[b], rows.scores[a] = trust * total(qb), trust * total(qa)
    energy = zero
    for v in range(0, size, LANES):
        rate = load(rows.rates, (v,)) * trust
        energy += rate * load(loss, (v,))
        for k in range(terms):
            store(sums, (k, v), load(sums, (k, v)) * rate)
    return total(energy)
