"""What the shared move and its mass need for the common terms.

Within a unit, a common column is a regression on the unit's own columns, plus a remainder. The
first part moves the rows just as the unit's own paths do. Only the remainder is new, and its
curvature is one sum over all units.
"""

from typing import NamedTuple

import numpy as np

from panelqr.equations.state import Target
from panelqr.numerics.algebra import unit_regressions
from panelqr.numerics.compiled import inner
from panelqr.numerics.simd import LANES, fill, load, splat, store, total
from panelqr.samplers.hamiltonian.modes import Modes


class Common(NamedTuple):
    """The design, split so.

    Attributes
    ----------
    x : ndarray of shape (n, p)
        The design, with its terms in ``Target.order``.
    stand_ins, remainder : ndarray of shapes (N, q, p - q) and (n, p - q)
        The regressions, and what they leave.
    """

    x: np.ndarray
    stand_ins: np.ndarray
    remainder: np.ndarray


def split(target: Target, weights: np.ndarray) -> Common:
    """Split the common columns, with these weights on the rows."""
    x = np.c_[target.own_x, target.common_x] if len(target.common) else target.x
    return Common(x, *unit_regressions(target.own_x, target.common_x, weights, target.offsets))


def remainder_mass(target: Target, modes: Modes, gram: np.ndarray, link: np.ndarray) -> np.ndarray:
    """The remainder's share of the mass, given its ``gram`` and its ``link`` to the ridges."""
    flat, shares = target.prior_mean.size, modes.curvature / modes.curvature.sum()
    own = np.arange(flat).reshape(target.prior_mean.shape)[target.common].ravel()
    mass = np.zeros((flat + link.shape[1],) * 2)
    mass[np.ix_(own, own)] = np.kron(gram, modes.basis * shares @ modes.basis.T)
    mass[flat:, own] = np.kron(link.T, modes.basis @ shares)
    return mass


@inner
def expand(values: np.ndarray, terms: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Take the flat coefficients of ``terms`` through a table of basis functions."""
    for j in range(len(terms)):
        for v in range(0, out.shape[1], LANES):
            value = splat(0.0)
            for m in range(len(table)):
                value += fill(values, (terms[j] * len(table) + m,)) * load(table, (m, v))
            store(out, (j, v), value)


@inner
def project(
    sign: float, source: np.ndarray, terms: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """Add the transpose of that to flat coefficients."""
    for j in range(len(terms)):
        for m in range(len(table)):
            value = splat(0.0)
            for v in range(0, source.shape[1], LANES):
                value += load(source, (j, v)) * load(table, (m, v))
            out[terms[j] * len(table) + m] += sign * total(value)


@inner
def gather(stand_ins: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    """``out += stand_ins.T @ source``."""
    for j in range(len(out)):
        for v in range(0, out.shape[1], LANES):
            value = load(out, (j, v))
            for k in range(len(stand_ins)):
                value += fill(stand_ins, (k, j)) * load(source, (k, v))
            store(out, (j, v), value)
