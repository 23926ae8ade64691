"""The parts that move all of a row's quantiles alike, taken together as one vector of values."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from panelqr.equations.part import Placed, Shift
from panelqr.equations.state import State, Target


def row_shifts(state: State, target: Target) -> np.ndarray:
    """What the parts add to each row at all levels alike."""
    return sum((part.added(state, target)[:, 0] for part in target.shifts), np.zeros(len(target.y)))


def drawn_shifts(
    shifts: Iterable[Shift],
    draws: Mapping[str, np.ndarray],
    rows: Placed,
    at: Any = slice(None),
    draw: Any = None,
) -> np.ndarray:
    """The same for ``rows[at]`` from a fit: its mean, or the (chain, draw) that ``draw`` picks."""
    total = np.zeros(len(rows.unit[at]))
    for part in shifts:
        values = draws[part.name].mean(axis=(0, 1)) if draw is None else draws[part.name][draw]
        total = total + values[..., part.codes(rows)[at]]
    return total


def shift_values(state: State, target: Target) -> np.ndarray:
    """Their values, end to end."""
    return np.concatenate([np.zeros(0), *(part.values(state) for part in target.shifts)])


def shift_edges(state: State, target: Target) -> np.ndarray:
    """Where each part's values begin, and where the last ends."""
    return np.cumsum([0, *(len(part.values(state)) for part in target.shifts)])


def put_shifts(state: State, target: Target, values: np.ndarray) -> None:
    """The inverse of :func:`shift_values`."""
    for part in target.shifts:
        own, values = np.split(values, [len(part.values(state))])
        part.put(state, own)


def shift_design(state: State, target: Target) -> sparse.csr_array:
    """The matrix that takes the values to the rows' shifts. A row has one entry for each part."""
    rows, edges = len(target.y), shift_edges(state, target)
    codes = np.array([part.codes(target) for part in target.shifts], int)
    columns = (codes.reshape(-1, rows).T + edges[:-1]).ravel()
    starts = np.arange(rows + 1) * len(codes)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (rows, edges[-1]))


def unit_blocks(target: Target, weights: np.ndarray) -> sparse.csr_array:
    """The weighted design with columns of its own for each unit, of shape (n, N p)."""
    rows, terms = target.x.shape
    columns = (target.unit[:, None] * terms + np.arange(terms)).ravel()
    entries = (target.x * weights[:, None]).ravel(), columns, np.arange(rows + 1) * terms
    return sparse.csr_array(entries, (rows, target.n_units * terms))
