"""A fit's draws as plain arrays: all that tables, figures and files are made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from panelqr.equations.part import Part, Placed, Shift
from panelqr.equations.shifts import drawn_shifts
from panelqr.estimation.common import UnitPaths


@dataclass(frozen=True)
class Posterior:
    """C chains of D draws, in the internal units of :class:`Coordinates`.

    Each of the model's ``parts`` names its ``arrays``, which can be read as attributes. Those of
    the paths are below. A row's quantile at level l is ``design @ unit[..., i, l, :]`` plus its
    :meth:`shift`. Unit draws are kept at every ``thin``-th draw.

    In ``arrays``, "unit" and "unit_mean" hold only the q terms that vary. As attributes they have
    all p, and a common term's path is the average's.

    Attributes
    ----------
    unit : float32 ndarray of shape (C, ceil(D / thin), N, L, p)
        The units' paths, as reported.
    unit_mean : ndarray of shape (N, L, p)
        Their mean over all draws, kept or not.
    average : ndarray of shape (C, D, L, p)
        Their mean over units.
    chain_average : float32 ndarray of shape (C, D, L, p)
        The same before adjustment. Convergence is judged on this, as adjusting adds fresh noise.
    coefficients : ndarray of shape (C, D, p, M)
        The population path on ``basis``.
    basis : ndarray of shape (L, M)
        A constant, then shapes that average to zero.
    positions : ndarray of shape (L,)
        Where the levels stand for the kernel.
    relative_scale, spread : ndarray of shape (N,)
        A unit's path is ``level + relative_scale * shape + spread * deviation``, with the
        population's level and shape, and a deviation from the Gaussian process.
    lower, upper : ndarray of shape (p,)
        The covariates' box, in the internal design.
    varying_terms : ndarray of shape (q,)
        The positions of the terms that are not common.
    covariance : ndarray of shape (C, D, q, q)
        Sigma. It is diagonal, or all terms share a length scale.
    length_scale : ndarray of shape (C, D, q)
        By varying term.
    """

    parts: tuple[Part, ...]
    arrays: dict[str, np.ndarray]
    thin: int

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in vars(self).get("arrays", ()):
            raise AttributeError(name)
        if name in ("unit", "unit_mean") and len(self.common_terms):
            paths: Any = UnitPaths(self.arrays[name], self._shared[name], self.varying_terms)
            return paths
        return self.arrays[name]

    @cached_property
    def common_terms(self) -> np.ndarray:
        """The positions of the terms that have one path for all units."""
        return np.delete(np.arange(len(self.lower)), self.varying_terms)

    @cached_property
    def _shared(self) -> dict[str, np.ndarray]:
        kept = np.ascontiguousarray(self.average[:, :: self.thin, None])
        return {"unit": kept, "unit_mean": self.average.mean(axis=(0, 1))[None]}

    @property
    def shifts(self) -> list[Shift]:
        """The parts that move all of a row's quantiles alike."""
        return [part for part in self.parts if isinstance(part, Shift)]

    def shift(self, rows: Placed, at: Any = slice(None), kept: bool = False) -> np.ndarray:
        """What those add to ``rows[at]``: on average, or in each draw that has unit paths."""
        if not kept:
            return drawn_shifts(self.shifts, self.arrays, rows, at)
        values = drawn_shifts(self.shifts, self.arrays, rows, at, np.s_[:, :], self.thin)
        return np.broadcast_to(values, (*self.unit_scale.shape[:2], values.shape[-1]))

    @property
    def population(self) -> np.ndarray:
        """The population path, of shape (C, D, L, p)."""
        return self.basis @ self.coefficients.swapaxes(-1, -2)
