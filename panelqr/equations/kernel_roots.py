"""A kernel on a grid, factorised once for every length scale that a chain may visit."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from panelqr.kernels import Kernel
from panelqr.numerics.compiled import in_place, inner
from panelqr.numerics.simd import LANES, load, store
from panelqr.priors import LengthScalePrior

_SHORTEST, _LONGEST = 0.05, 1e5
_TABLE_BYTES, _LEADING = 64e6, 3
# Smooth kernels have eigenvalues at rounding level. The floor adds noise of 1e-5 of a deviation.
_FLOOR = 1e-10


class Process(NamedTuple):
    """Square roots ``F`` of the kernel's matrix, ``K = F F'``, at J length scales.

    A path is ``F z``. The first entry of z sets the path's overall level, the others its shape.
    A Markov kernel starts at the middle level and steps outwards; any other uses its eigenvectors.

    Attributes
    ----------
    length_scales, log_prior, log_determinant : ndarray of shape (J,)
        The lattice, evenly spaced in logs, the prior on it, and ``log det F``.
    log_shape : ndarray of shape (J,)
        The log of the typical change in a path from the first level to the last.
    steps : ndarray of shape (J, L - 1), or empty
        For a Markov kernel, the correlation of each level with the next.
    modes : ndarray of shape (J, L, L), or empty
        For any other, the eigenvectors as rows, the leading one first.
    roots : ndarray of shape (J, L)
        The square roots of the eigenvalues, or of the variance of each step (1 for the last).
    leading : ndarray of shape (at most 3, L)
        Orthonormal directions in z for a path's level and its smoothest shapes.
    """

    length_scales: np.ndarray
    log_prior: np.ndarray
    log_determinant: np.ndarray
    log_shape: np.ndarray
    steps: np.ndarray
    modes: np.ndarray
    roots: np.ndarray
    leading: np.ndarray

    @property
    def markov(self) -> bool:
        """Whether the inverse of K is tridiagonal."""
        return self.modes.size == 0

    def factor(self, index: int) -> np.ndarray:
        """The matrix F at one length scale."""
        size = self.roots.shape[1]
        identity = np.eye(size, -(-size // LANES) * LANES)
        result = np.empty_like(identity)
        colour(self.steps, self.modes, self.roots, index, identity, result)
        return result[:, :size]


def _is_markov(matrix: np.ndarray) -> bool:
    implied = matrix[:-1, :-1] * np.diag(matrix, 1)
    return bool(np.abs(np.triu(implied - matrix[:-1, 1:])).max(initial=0) < 1e-13)


def _eigenbasis(kernel: Kernel, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-8 * values[-1]:
        raise ValueError(
            f"{type(kernel).__name__} is not a valid kernel: its matrix on this grid has the "
            f"eigenvalue {values[0]:.3g}. Use a positive definite correlation function."
        )
    return vectors.T[::-1], np.sqrt(np.maximum(values[::-1], _FLOOR))


def factorise(
    kernel: Kernel, positions: np.ndarray, length_scale: float | LengthScalePrior
) -> Process:
    """Factorise a kernel at a fixed length scale, or on a lattice that carries its prior."""
    size = len(positions)
    learnt = isinstance(length_scale, LengthScalePrior)
    probes = [length_scale] if isinstance(length_scale, float) else np.geomspace(0.05, 500, 9)
    markov = all(_is_markov(kernel.matrix(positions, probe)) for probe in probes)
    if isinstance(length_scale, LengthScalePrior):
        count = 1000 if markov else int(np.clip(_TABLE_BYTES / (8 * size**2), 16, 160))
        lattice = np.geomspace(_SHORTEST, _LONGEST, count)
        log_prior = -((np.log(lattice / length_scale.median) / length_scale.spread) ** 2) / 2
    else:
        lattice, log_prior = np.array([length_scale]), np.zeros(1)

    if markov:
        steps = np.asarray(kernel.correlation(np.diff(positions) / lattice[:, None]), dtype=float)
        if np.abs(steps).max(initial=0) > 1:
            raise ValueError(f"{type(kernel).__name__}.correlation must lie between -1 and 1.")
        steps = np.clip(steps, _FLOOR - 1, 1 - _FLOOR)
        roots = np.column_stack([np.sqrt(1 - steps**2), np.ones(len(lattice))])
        modes, shape = np.empty((0, 0, 0)), roots[:, :-1]
    else:
        pairs = [_eigenbasis(kernel, kernel.matrix(positions, each)) for each in lattice]
        modes, roots = (np.array(part) for part in zip(*pairs, strict=True))
        # An eigenvector's sign is arbitrary; a path should change little with the length scale.
        for index in range(1, len(lattice)):
            modes[index, (modes[index] * modes[index - 1]).sum(axis=1) < 0] *= -1
        steps, shape = np.empty((0, 0)), roots[:, 1:] * np.sqrt(6 / size)
    log_shape = np.log((shape**2).sum(axis=1)) / 2 if learnt and size > 1 else 0 * lattice
    tables = lattice, log_prior, np.log(roots).sum(axis=1), log_shape, steps, modes, roots
    process = Process(*tables, np.eye(size)[:_LEADING])
    if markov and size > 1:
        shapes = process.factor(int(log_prior.argmax()))[:, 1:]
        smoothest = np.linalg.svd(shapes - shapes.mean(axis=0))[2]
        process.leading[1:, 1:] = smoothest[: _LEADING - 1]
    return process


@inner
def _link(row: int, size: int) -> tuple[int, int, int]:
    """The level that entry ``row`` of z leads to, the level it starts from, and their step."""
    middle = size // 2
    level = middle - row if row <= middle else row
    return (level, level + 1, level) if row <= middle else (level, level - 1, level - 1)


@in_place
def _walk(steps: np.ndarray, roots: np.ndarray, white: np.ndarray, paths: np.ndarray) -> None:
    size, units = white.shape
    for i in range(0, units, LANES):
        store(paths, (size // 2, i), load(white, (0, i)))
    for row in range(1, size):
        level, parent, step = _link(row, size)
        for i in range(0, units, LANES):
            carried = load(paths, (parent, i)) * steps[step]
            store(paths, (level, i), carried + load(white, (row, i)) * roots[step])


@in_place
def _retrace(steps: np.ndarray, roots: np.ndarray, paths: np.ndarray, white: np.ndarray) -> None:
    size, units = paths.shape
    for i in range(0, units, LANES):
        store(white, (0, i), load(paths, (size // 2, i)))
    for row in range(1, size):
        level, parent, step = _link(row, size)
        for i in range(0, units, LANES):
            fresh = load(paths, (level, i)) - load(paths, (parent, i)) * steps[step]
            store(white, (row, i), fresh * (1 / roots[step]))


# It is compiled only within compiled callers, as a matrix product is slow to compile.
@register_jitable
def colour(
    steps: np.ndarray,
    modes: np.ndarray,
    roots: np.ndarray,
    index: int,
    white: np.ndarray,
    paths: np.ndarray,
) -> None:
    """Set ``paths = F white``; both are levels by units."""
    if modes.size:
        np.dot(modes[index].T, white * roots[index].reshape(-1, 1), paths)
    else:
        _walk(steps[index], roots[index], white, paths)


def whiten(
    steps: np.ndarray, modes: np.ndarray, roots: np.ndarray, indices: np.ndarray, paths: np.ndarray
) -> np.ndarray:
    """Solve ``paths[k] = F white[k]`` for each term k, at that term's length scale."""
    white = np.empty_like(paths)
    for k in range(len(paths)):
        index, own = indices[k], white[k]
        if modes.size:
            np.dot(modes[index], paths[k], own)
            own /= roots[index].reshape(-1, 1)
        else:
            _retrace(steps[index], roots[index], paths[k], own)
    return white
