"""The pass over the rows: residuals, latent precisions and Gram matrices, one unit at a time.

A unit's rows are taken in chunks that stay in cache through all three stages. Residuals are in
units of their scale, so float32 meets numbers near 1 whatever the data's units are.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from panelqr._parallel import single_blas
from panelqr.equations.shifts import row_shifts
from panelqr.equations.state import State, Target
from panelqr.numerics.compiled import compiled
from panelqr.numerics.simd import LANES, load, store
from panelqr.samplers.passes.mixture import draw_precisions
from panelqr.samplers.passes.products import row_products

_CHUNK_CELLS = 24_000
_CELLS_PER_THREAD = 100_000


class Working(NamedTuple):
    """The Gaussian likelihood given the latent precisions, expanded about the current state.

    A change d in a unit's deviation at one level adds ``gradient' d - d' gram d / 2`` to its log.
    Every step that moves the paths keeps ``gradient`` current.

    Attributes
    ----------
    gram : ndarray of shape (q (q + 1) / 2, L, padded N)
        The lower triangles, row by row.
    gradient : ndarray of shape (q, L, padded N)
        See above.
    row_precision, row_gradient : ndarray of shape (n,)
        The same for a shift of one row at all levels. They hold only until the state first moves.
    precisions : ndarray of shape (n L,)
        The latent precisions in units of the scale, levels by rows within each chunk.
    rates : ndarray of shape (N, L)
        The power over the scale.
    """

    gram: np.ndarray
    gradient: np.ndarray
    row_precision: np.ndarray
    row_gradient: np.ndarray
    precisions: np.ndarray
    rates: np.ndarray


class _Fit(NamedTuple):
    """What the residuals are made from, with the terms in ``Target.order``."""

    offsets: np.ndarray
    x: np.ndarray
    y: np.ndarray
    level: np.ndarray
    shape: np.ndarray
    relative_scale: np.ndarray
    spread: np.ndarray
    deviations: np.ndarray


def _fit(state: State, target: Target) -> _Fit:
    return _Fit(
        target.offsets,
        target.weighted_x,
        (target.y - row_shifts(state, target)) * target.weights,
        state.population[target.order, 0],
        state.population[target.order, 1:] @ target.basis[:, 1:].T,
        target.relative_scale,
        target.spread,
        state.deviations,
    )


def over_units(kernel: Callable[..., None], state: State, target: Target, *args: Any) -> None:
    """Run ``kernel(first, last, *args)`` over all units, in threads where that pays."""
    count = target.n_units
    parts = min(state.threads, len(target.y) * len(target.levels) // _CELLS_PER_THREAD)
    if parts <= 1:
        kernel(0, count, *args)
        return
    if "pool" not in state.scratch:
        state.scratch["pool"] = ThreadPoolExecutor(parts - 1)
    edges = [count * part // parts // LANES * LANES for part in range(parts)] + [count]
    pool, task = state.scratch["pool"], single_blas()(kernel)
    futures = [pool.submit(task, *edges[part : part + 2], *args) for part in range(1, parts)]
    kernel(0, edges[1], *args)
    for future in futures:
        future.result()


@compiled
def _chunk_rows(levels: int) -> int:
    return min(1024, max(16, _CHUNK_CELLS // levels))


@compiled
def _fill_paths(fit: _Fit, i: int, rates: np.ndarray, paths: np.ndarray) -> None:
    """Rows of ``rate * (-coefficients, 1)``, which turn a column ``(x, y)`` into a residual."""
    terms = len(fit.level)
    for level in range(len(rates)):
        for k in range(len(fit.deviations), terms):
            paths[level, k] = -rates[level] * (fit.level[k] + fit.shape[k, level])
        for k in range(len(fit.deviations)):
            value = fit.level[k] + fit.relative_scale[i] * fit.shape[k, level]
            paths[level, k] = -rates[level] * (value + fit.spread[i] * fit.deviations[k, level, i])
        paths[level, terms] = rates[level]


@compiled
def _gather_rows(fit: _Fit, start: int, count: int, buffer: np.ndarray) -> np.ndarray:
    terms = len(fit.level)
    rows = buffer[: (terms + 1) * count].reshape(terms + 1, count)
    for k in range(terms):
        source = fit.x[k, start : start + count]
        for t in range(count):
            rows[k, t] = source[t]
    for t in range(count):
        rows[terms, t] = fit.y[start + t]
    return rows


@compiled
def _fused_pass(
    first: int,
    last: int,
    fit: _Fit,
    weights: np.ndarray,
    tilt: np.ndarray,
    key: np.uint64,
    cap: np.float32,
    working: Working,
) -> None:
    (width, levels), terms = fit.shape.shape, len(fit.deviations)
    pairs, chunk, dtype = len(working.gram), _chunk_rows(levels), fit.x.dtype
    # Rounding must not make a Gram matrix indefinite.
    guard = 1 + 16 * np.sqrt(terms) * np.finfo(dtype).eps
    paths = np.empty((levels, width + 1), dtype)
    row_buffer, pair_buffer = np.empty((width + 1) * chunk, dtype), np.empty(pairs * chunk, dtype)
    cell_buffer, sum_buffer = np.empty(levels * chunk, dtype), np.empty((2, chunk), dtype)
    gram, linear = np.empty((pairs, levels), dtype), np.empty((terms, levels), dtype)
    rate, square = np.empty(levels, dtype), np.empty(levels, dtype)
    for i in range(first, last):
        rates, spread, lean = working.rates[i], fit.spread[i], 0.0
        _fill_paths(fit, i, rates, paths)
        for level in range(levels):
            rate[level], square[level] = rates[level], rates[level] ** 2
            lean += rates[level] * tilt[level]
        for start in range(fit.offsets[i], fit.offsets[i + 1], chunk):
            count = min(chunk, fit.offsets[i + 1] - start)
            rows = _gather_rows(fit, start, count, row_buffer)
            cells = cell_buffer[: levels * count]
            drawn = working.precisions[start * levels : (start + count) * levels]
            pulls, precisions = cells.reshape(levels, count), drawn.reshape(levels, count)
            np.dot(paths, rows, pulls)
            draw_precisions(key, start * levels, cap, cells, drawn)

            products = pair_buffer[: pairs * count].reshape(pairs, count)
            for k in range(terms):
                for j in range(k + 1):
                    pair = k * (k + 1) // 2 + j
                    for t in range(count):
                        products[pair, t] = rows[k, t] * rows[j, t]
            np.dot(products, precisions.T, gram)
            row_products(rows[:terms], pulls, linear)
            np.dot(square, precisions, sum_buffer[0, :count])
            np.dot(rate, pulls, sum_buffer[1, :count])
            for t in range(count):
                weight = weights[start + t]
                working.row_precision[start + t] = weight * weight * sum_buffer[0, t]
                working.row_gradient[start + t] = weight * (sum_buffer[1, t] + lean)

            fresh = start == fit.offsets[i]
            for k in range(terms):
                mass = 0.0
                for t in range(count):
                    mass += rows[k, t]
                for level in range(levels):
                    value = spread * rates[level] * (linear[k, level] + tilt[level] * mass)
                    working.gradient[k, level, i] = value + (
                        0.0 if fresh else working.gradient[k, level, i]
                    )
                for j in range(k + 1):
                    pair, scale = k * (k + 1) // 2 + j, spread**2 * (guard if j == k else 1.0)
                    for level in range(levels):
                        value = scale * square[level] * gram[pair, level]
                        working.gram[pair, level, i] = value + (
                            0.0 if fresh else working.gram[pair, level, i]
                        )


def _cap(target: Target) -> np.float32:
    """It rounds the check loss within 1e-5 scales of its kink, and keeps the Grams accurate."""
    return np.float32((1e5 if target.dtype is np.float32 else 1e9) / target.power.mean())


def draw_cells(rng: np.random.Generator, state: State, target: Target) -> tuple[np.ndarray, ...]:
    """Fresh latent precisions, as the curvature and gradient in each row's quantiles: (L, n)."""
    fit, rates = _fit(state, target), (target.power / state.scale)[:, None]
    rates = rates / state.unit_scale[target.unit]
    pulls = fit.y - (fit.level + fit.shape.T) @ fit.x
    for k, deviations in enumerate(fit.deviations[:, :, : target.n_units]):
        own = np.outer(fit.shape[k], fit.relative_scale - 1) + deviations * fit.spread
        pulls -= own[:, target.unit] * fit.x[k]
    pulls, key = (pulls * rates).astype(target.dtype), np.uint64(rng.bit_generator.random_raw())
    precisions, rates = np.empty_like(pulls), rates * target.weights
    draw_precisions(key, 0, _cap(target), pulls.reshape(-1), precisions.reshape(-1))
    return rates**2 * precisions, rates * (pulls + (target.levels[:, None] - 0.5))


def draw_latent(rng: np.random.Generator, state: State, target: Target) -> Working:
    """Draw the mixture's latent precisions, and reduce them to a Gaussian likelihood."""
    terms, levels, units = state.deviations.shape
    rows = len(target.y)
    if "working" not in state.scratch:
        state.scratch["working"] = Working(
            np.zeros((terms * (terms + 1) // 2, levels, units)),
            np.zeros((terms, levels, units)),
            np.empty(rows),
            np.empty(rows),
            np.empty(rows * levels, target.dtype),
            np.empty((target.n_units, levels)),
        )
    working = state.scratch["working"]
    np.divide(target.power / state.scale, state.unit_scale[:, None], out=working.rates)
    cap, key = _cap(target), np.uint64(rng.bit_generator.random_raw())
    fit, tilt = _fit(state, target), target.levels - 0.5
    over_units(_fused_pass, state, target, fit, target.weights, tilt, key, cap, working)
    return working


@compiled
def _loss_pass(first: int, last: int, fit: _Fit, levels: np.ndarray, loss: np.ndarray) -> None:
    terms, size = fit.shape.shape
    chunk, dtype, ones = _chunk_rows(size), fit.x.dtype, np.ones(size)
    paths = np.empty((size, terms + 1), dtype)
    row_buffer, cell_buffer = np.empty((terms + 1) * chunk, dtype), np.empty(size * chunk, dtype)
    for i in range(first, last):
        _fill_paths(fit, i, ones, paths)
        for start in range(fit.offsets[i], fit.offsets[i + 1], chunk):
            count = min(chunk, fit.offsets[i + 1] - start)
            cells = cell_buffer[: size * count].reshape(size, count)
            np.dot(paths, _gather_rows(fit, start, count, row_buffer), cells)
            for level in range(size):
                above, below = dtype.type(levels[level]), dtype.type(levels[level] - 1)
                total = dtype.type(0)
                for t in range(count):
                    total += (below if cells[level, t] < 0 else above) * cells[level, t]
                loss[i, level] += total


def check_loss(state: State, target: Target) -> np.ndarray:
    """The weighted check loss, of shape (N, L)."""
    loss = np.zeros((target.n_units, len(target.levels)))
    over_units(_loss_pass, state, target, _fit(state, target), target.levels, loss)
    return loss


@compiled
def _shift_pass(
    first: int,
    last: int,
    offsets: np.ndarray,
    x: np.ndarray,
    spread: np.ndarray,
    shift: np.ndarray,
    working: Working,
) -> None:
    terms, levels, _ = working.gradient.shape
    chunk = _chunk_rows(levels)
    buffer, change = np.empty(terms * chunk, x.dtype), np.empty((terms, levels), x.dtype)
    for i in range(first, last):
        for start in range(offsets[i], offsets[i + 1], chunk):
            count = min(chunk, offsets[i + 1] - start)
            rows, moved = buffer[: terms * count].reshape(terms, count), shift[start:]
            for k in range(terms):
                source = x[k, start : start + count]
                for t in range(count):
                    rows[k, t] = source[t] * moved[t]
            drawn = working.precisions[start * levels : (start + count) * levels]
            row_products(rows, drawn.reshape(levels, count), change)
            for k in range(terms):
                for level in range(levels):
                    scale = spread[i] * working.rates[i, level] ** 2
                    working.gradient[k, level, i] -= scale * change[k, level]


def shift_rows(state: State, target: Target, working: Working, shift: np.ndarray) -> None:
    """Keep the gradient current after each row's fitted quantiles all move by ``shift``."""
    moved = (shift * target.weights).astype(target.dtype)
    arguments = target.offsets, target.weighted_x, target.spread, moved, working
    over_units(_shift_pass, state, target, *arguments)


@compiled
def pair_index(k: int, j: int) -> int:
    """Where entry (k, j) of a symmetric matrix is in ``Working.gram``."""
    return k * (k + 1) // 2 + j if j <= k else j * (j + 1) // 2 + k


@compiled
def shift_term(gram: np.ndarray, gradient: np.ndarray, k: int, change: np.ndarray) -> None:
    """Keep the gradient current after term k of every path moves by ``change``."""
    terms, levels, units = gradient.shape
    for j in range(terms):
        pair = pair_index(k, j)
        for level in range(levels):
            for i in range(0, units, LANES):
                pull = load(gram, (pair, level, i)) * load(change, (level, i))
                store(gradient, (j, level, i), load(gradient, (j, level, i)) - pull)
