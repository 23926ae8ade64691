"""The parts that move all of a row's quantiles alike, taken together as one vector of values."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from panelqr.equations.part import Part, Placed, Shift
from panelqr.equations.state import State, Target


def row_shifts(state: State, target: Target) -> np.ndarray:
    """What the parts add to each row at all levels alike."""
    added = (np.ravel(part.added(state, target)) for part in target.parts if part.flat)
    return sum(added, np.zeros(len(target.y)))


def drawn_shifts(
    shifts: Iterable[Shift],
    draws: Mapping[str, np.ndarray],
    rows: Placed,
    at: Any = slice(None),
    kept: Any = None,
    thin: int = 1,
) -> np.ndarray:
    """The same for ``rows[at]`` from a fit: its mean, or the kept draws that ``kept`` picks."""
    total, loadings = np.zeros(len(rows.unit[at])), draws.get("loadings_mean")
    if loadings is not None and kept is not None:
        loadings = draws["loadings"][kept]
    for part in shifts:
        values = draws[part.name]
        values = values.mean(axis=(0, 1)) if kept is None else values[:, ::thin][kept]
        entries = part.entries(loadings, rows.unit[at])
        total = total + entries * values[..., part.codes(rows)[at]]
    return total


def restricted(target: Target, parts: Iterable[Part], **changes: Any) -> Target:
    """The target with only some of its parts, and with its own tables."""
    parts, other = tuple(parts), copy.copy(target)
    vars(other).update(changes, parts=parts, scratch=target.scratch.setdefault(parts, {}))
    return other


def shift_values(state: State, target: Target) -> np.ndarray:
    """Their values, end to end."""
    return np.concatenate([np.zeros(0), *(part.values(state) for part in target.shifts)])


def shift_edges(state: State, target: Target) -> np.ndarray:
    """Where each part's values begin, and where the last ends."""
    return np.cumsum([0, *(len(part.values(state)) for part in target.shifts)])


def put_shifts(state: State, target: Target, values: np.ndarray) -> None:
    """The inverse of :func:`shift_values`."""
    for part in target.shifts:
        count = len(part.values(state))
        part.put(state, values[:count])
        values = values[count:]


def sparse_design(codes: Sequence[np.ndarray], entries: Sequence[Any], edges: np.ndarray) -> Any:
    """A matrix with an entry in each row for each block of columns. ``edges`` part the blocks."""
    columns = np.column_stack(codes) + edges[:-1]
    values = np.column_stack([each * np.ones(len(columns)) for each in entries])
    starts = np.arange(len(columns) + 1) * len(codes)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), edges[-1]))


def shift_design(state: State, target: Target) -> sparse.csr_array:
    """The matrix that takes the values to the rows' shifts. A row has one entry for each part."""
    if not target.shifts:
        return sparse.csr_array(
            (np.zeros(0), np.zeros(0, int), np.zeros(len(target.y) + 1, int)), (len(target.y), 0)
        )
    codes = [part.codes(target) for part in target.shifts]
    entries = [part.entries(state.loadings, target.unit) for part in target.shifts]
    return sparse_design(codes, entries, shift_edges(state, target))


def unit_blocks(target: Target, weights: np.ndarray) -> sparse.csr_array:
    """The weighted design with columns of its own for each unit, of shape (n, N q)."""
    rows, terms = target.own_x.shape
    columns = (target.unit[:, None] * terms + np.arange(terms)).ravel()
    entries = (target.own_x * weights[:, None]).ravel(), columns, np.arange(rows + 1) * terms
    return sparse.csr_array(entries, (rows, target.n_units * terms))
