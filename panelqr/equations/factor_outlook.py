"""The factor after the sample: its mean given what is known of the drivers, and what is left."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from panelqr.equations.outlook import Ahead, Outlook, Past, Stream
from panelqr.equations.volatility import Volatility
from panelqr.numerics.tables import tabulate

if TYPE_CHECKING:
    from panelqr.equations.part import Shift

Pattern = tuple[tuple[bool, ...], ...]

_PATHS = 100_000
# Each period ahead costs a step on every path, so a row further than this gets a tenth of them.
_NEAR = 250


def _pattern(row: Ahead) -> Pattern:
    """Which drivers are unknown in each period up to a row's. A surprise depends on no more."""
    return tuple(map(tuple, np.isnan(row.future).tolist()))


def _volatility(draws: Mapping[str, np.ndarray], past: Past) -> Volatility:
    """The volatility of the factor's innovations, in the periods for which the data show them."""
    seen = np.bincount(past.rows.period) > 0
    state = draws["factor"].mean(axis=(0, 1)) + draws["factor_level"].mean()
    before = np.column_stack([state[:-1], draws["drivers"][1:]])
    innovations = state[1:] - before @ draws["dynamics"].mean(axis=(0, 1))
    used = np.flatnonzero(seen[1:] & seen[:-1])
    return Volatility.learn(innovations[used], 0 * used, used + 1, len(seen), past.horizon)


class FactorOutlook(Outlook):
    """The state equation run forward."""

    def __init__(self, part: Shift, past: Past) -> None:
        super().__init__(part, past)
        self._draws = draws = {name: past.draws[part.key(name)] for name in type(part).axes}
        self._volatility = _volatility(draws, past) if "factor" in past.moving else None
        self._means: dict[tuple[int, bytes], np.ndarray] = {}
        self._dynamics = draws["dynamics"][past.chosen]
        self._scale = draws["innovation_scale"][past.chosen]
        self._df = np.minimum(draws["innovation_df"][past.chosen], 1e9)
        # An unknown driver follows its own AR(1), with the shocks that the drivers had together.
        before, after = draws["drivers"][:-1], draws["drivers"][1:]
        moment = (before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-12)
        self._persistence = np.clip(moment, -1, 1)
        self._shocks = after - self._persistence * before
        self._shocks -= self._shocks.mean(axis=0)

    def mean(self, row: Ahead) -> np.ndarray:
        """Within the sample, the estimate. Before it, the factor's mean of zero."""
        if not len(future := row.future):
            return super().mean(row) if row.code >= 0 else 0 * self._scale
        draws, key = self._draws, (len(future), future.tobytes())
        if key in self._means:
            return self._means[key]
        state, drivers = draws["factor"][:, :, -1] + draws["factor_level"], draws["drivers"][-1]
        for known in future:
            drivers = np.where(np.isnan(known), self._persistence * drivers, known)
            state = draws["dynamics"][..., 0] * state + draws["dynamics"][..., 1:] @ drivers
        return self._means.setdefault(key, self._recentred(state - draws["factor_level"]))

    def sizes(self, row: Ahead) -> np.ndarray:
        steps = max(len(row.future), 1)
        carried = (self._dynamics[:, :1] ** (2 * np.arange(steps))).sum(axis=1)
        sizes = self._scale * special.stdtrit(self._df, 0.9) * np.sqrt(carried)
        return sizes / sizes.mean()

    def tables(self, stream: Stream, rows: Sequence[Ahead]) -> list[np.ndarray | None]:
        """The factor's distribution over the sample stands for any period before it."""
        pick, patterns = np.arange(_PATHS) % len(self._scale), [_pattern(row) for row in rows]
        near = {each for each in patterns if len(each) <= _NEAR}
        groups = (pick, near), (pick[: _PATHS // 10], set(patterns) - near)
        found = {key: tabulate(each) for g in groups for key, each in self._surprises(stream, *g)}
        earlier = None
        if any(row.code < 0 for row in rows):
            earlier = tabulate(self._draws["factor"][self._past.chosen].ravel())
        pairs = zip(rows, patterns, strict=True)
        return [earlier if row.code < 0 else found.get(key) for row, key in pairs]

    def sample(
        self, stream: Stream, pick: np.ndarray, rows: Sequence[Ahead]
    ) -> list[np.ndarray | float]:
        found = dict(self._surprises(stream, pick, map(_pattern, rows)))
        return [found.get(_pattern(row), 0.0) for row in rows]

    def _surprises(
        self, stream: Stream, pick: np.ndarray, patterns: Iterable[Pattern]
    ) -> Iterator[tuple[Pattern, np.ndarray]]:
        """Every path gets the same innovations, so periods stay coherent."""
        dynamics, scale, df = self._dynamics[pick], self._scale[pick], self._df[pick]
        done: Pattern | None = None
        # In this order a path usually continues the one before it.
        for wanted in sorted(set(patterns) - {()}):
            if done is None or wanted[: len(done)] != done:
                rng, done = stream(), ()
                state, drivers = np.zeros(len(pick)), np.zeros((len(pick), len(self._persistence)))
            for step, unknown in enumerate(wanted[len(done) :], len(done) + 1):
                shocks = self._shocks[rng.integers(len(self._shocks), size=len(pick))]
                drivers = (self._persistence * drivers + shocks) * unknown
                state = dynamics[:, 0] * state + (dynamics[:, 1:] * drivers).sum(axis=1)
                size = self._volatility.multiplier(0, step) if self._volatility else 1.0
                state += size * scale * rng.standard_t(df)
            done = wanted
            yield wanted, state
