"""What is kept of a chain."""

import mmap
import tempfile
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from panelqr.equations.state import State, Target

Block = dict[str, np.ndarray]
"""Consecutive draws of one chain, by name. See :class:`Recorder`."""

_MOST_HELD_BYTES = 50e6


def _thinned(target: Target) -> dict[str, str]:
    """The arrays that are kept only with the unit paths."""
    return {
        name: axes for part in target.parts for name, axes in part.axes.items() if "kept" in axes
    }


class Recorder:
    """Collects the draws from ``first`` to ``stop``.

    Unit paths are kept at every ``thin``-th, and summed over all. The mean of each part that shifts
    rows moves into every intercept.
    """

    def __init__(self, target: Target, first: int, stop: int, thin: int) -> None:
        self._target, self._next, self._thin = target, first, thin
        self._kept = np.arange(first + -first % thin, stop, thin)
        shape = len(self._kept), target.n_units, len(target.levels), len(target.varying)
        self._unit = np.empty(shape, np.float32)
        self._values: dict[str, list[np.ndarray | float]] = {}
        self._deviations: np.ndarray | float = 0.0
        self._thinned = _thinned(target)

    def record(self, state: State) -> None:
        """Add the chain's current point."""
        target, keep = self._target, self._next % self._thin == 0
        values = {
            name: np.array(value, order="C")
            for part in target.parts
            for name, value in part.record(state, target).items()
            if keep or name not in self._thinned
        }
        level, own = map(
            sum, zip(*(p.into_paths(state, target) for p in target.parts), strict=True)
        )
        values["coefficients"][0, 0] += level
        values["average"][:, 0] += level
        deviations = state.deviations
        if isinstance(own, np.ndarray):
            deviations = deviations.copy()
            deviations[:, :, : target.n_units] += own[:, None]
            values["average"][:, target.varying] += own @ target.spread / target.n_units
            values["covariance"] += np.diag(own.var(axis=1))
        if keep:
            place = (self._next - self._kept[0]) // self._thin
            self._unit[place] = target.own_paths(values["coefficients"], deviations)
        for name, value in values.items():
            self._values.setdefault(name, []).append(value)
        self._deviations += deviations
        self._next += 1

    def block(self) -> Block:
        """The draws so far, each array with draws on its first axis."""
        block = {name: np.array(values) for name, values in self._values.items()}
        totals = block["coefficients"].sum(axis=0), np.asarray(self._deviations)
        units = {"unit": self._unit, "unit_sum": self._target.own_paths(*totals)}
        return block | units | {"kept": self._kept}


def append(blocks: list[Block], block: Block) -> None:
    """Add a block to a chain. Only the last holds the sum of unit paths, so memory stays level."""
    if blocks:
        blocks[-1] = dict(blocks[-1])  # An earlier fit may share it.
        block = block | {"unit_sum": blocks[-1].pop("unit_sum") + block["unit_sum"]}
    blocks.append(block)


def thinned(block: Block, thin: int, target: Target) -> Block:
    """The same draws with fewer unit paths."""
    keep, names = block["kept"] % thin == 0, block.keys() & {"kept", *_thinned(target)}
    return block if keep.all() else block | {name: block[name][keep] for name in names}


def stack(chains: Sequence[Sequence[Block]]) -> dict[str, np.ndarray]:
    """Join each chain's blocks into arrays of shape (chain, draw, ...), and average the units."""
    joined = {}
    for name in sorted(chains[0][0].keys() - {"kept", "unit_sum"}):
        values = np.concatenate(
            [each[name] for blocks in chains for each in blocks if name in each]
        )
        joined[name] = values.reshape(len(chains), len(values) // len(chains), *values.shape[1:])
    total = sum(blocks[-1]["unit_sum"] for blocks in chains)
    joined["unit_mean"] = np.ascontiguousarray(total / np.prod(joined["average"].shape[:2]))
    return joined


def shelve(blocks: list[Block]) -> None:
    """Move a chain's unit paths to a nameless temporary file, as only a longer run reads them.

    They stay in memory if they are few, or if there is no room for the file.
    """
    paths = [block["unit"] for block in blocks]
    if sum(each.nbytes for each in paths) <= _MOST_HELD_BYTES:
        return
    with suppress(OSError), tempfile.TemporaryFile() as file:
        file.writelines(each.data for each in paths)
        file.flush()
        rest = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.float32)
        for k, each in enumerate(paths):
            blocks[k] = blocks[k] | {"unit": rest[: each.size].reshape(each.shape)}
            rest = rest[each.size :]
