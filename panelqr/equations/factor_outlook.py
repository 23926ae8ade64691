"""The factor after the sample: its mean given what is known of the drivers, and what is left."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import signal, special

from panelqr.equations.given import given_ahead
from panelqr.equations.moving_scale import LEAST_ROWS, MovingScale, typical_size
from panelqr.equations.onward import Onward, driver_effects
from panelqr.equations.outlook import PRIOR_PERIODS, Ahead, Outlook, Past, Stream
from panelqr.equations.settling import trending
from panelqr.equations.volatility import Volatility
from panelqr.numerics.tables import SCORES, student, tabulate

if TYPE_CHECKING:
    from panelqr.equations.part import Shift

Pattern = tuple[tuple[bool, ...], ...]

# Each period ahead costs a step on every path, so a row further than this gets a tenth of them.
_NEAR = 250
# An innovation of so many typical ones is as likely to be a passing event as to persist.
_EXTREME = 8.0


def _pattern(row: Ahead) -> Pattern:
    """Which drivers are unknown in each period up to a row's. A surprise depends on no more."""
    return tuple(map(tuple, np.isnan(row.future).tolist()))


def _doubtful(innovations: np.ndarray, persistence: float, typical: float) -> float:
    """The part of the last value that is too extreme for the usual persistence to be trusted."""
    doubtful = 0.0
    for innovation in innovations.tolist():
        # The expectation before it had left out some of the previous doubtful part.
        surprise = innovation + persistence * (1 - persistence**2) * doubtful
        doubtful = surprise * (1 - 1 / (1 + min(abs(surprise) / typical / _EXTREME, 1e9) ** 4))
    return doubtful


class FactorOutlook(Outlook):
    """The state equation run forward.

    With a moving scale, innovations take on the shape of the sample's own, and :class:`Onward`
    corrects the AR(1). And of an extreme value only the share gamma squared is expected to last,
    though its size is expected to be felt.
    """

    def __init__(self, part: Shift, past: Past) -> None:
        super().__init__(part, past)
        self._draws = draws = {name: past.draws[part.key(name)] for name in type(part).axes}
        self._means: dict[tuple[int, bytes], np.ndarray] = {}
        self._dynamics = draws["dynamics"]
        self._scale = draws["innovation_scale"][past.chosen]
        self._df = np.minimum(draws["innovation_df"][past.chosen], 1e9)
        # An unknown driver follows its own AR(1), with the shocks that the drivers had together.
        before, after = draws["drivers"][:-1], draws["drivers"][1:]
        moment = (before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-12)
        self._persistence = np.clip(moment, -1, 1)
        self._shocks = after - self._persistence * before
        self._shocks -= self._shocks.mean(axis=0)

        # The start of every path: each draw's last value, and the SD of what is unknown about it.
        if part.name in past.filtered:
            path, self._blur = past.filtered[part.name]
            self._last = path[-1] + draws["factor_level"]
        else:
            path, self._blur = draws["factor"].mean(axis=(0, 1)), 0.0
            self._last = draws["factor"][:, :, -1] + draws["factor_level"]
        self._end, given = len(path), draws["factor_given"]
        path, self._last = path - given[: self._end], self._last - given[self._end - 1]
        own, last = draws["factor"].mean(axis=(0, 1)) - given, np.r_[given[len(path) - 1], path[-1]]
        self._given = partial(given_ahead, given, own, past.seen, last)
        self._volatility: Volatility | MovingScale | None = None
        self._shape: np.ndarray | None = None
        self._direct = np.zeros(len(self._persistence))
        self._beyond: Callable[[int], tuple[float, float]] = lambda _: (0.0, 1.0)
        if "factor" in past.moving:
            self._learn(path + draws["factor_level"].mean())

    def _learn(self, state: np.ndarray) -> None:
        """Learn from the innovations, in the periods for which the data show them."""
        past, dynamics = self._past, self._draws["dynamics"].mean(axis=(0, 1))
        seen = np.bincount(past.rows.period, minlength=self._end) > 0
        drivers = self._draws["drivers"][: self._end]
        before = np.column_stack([state[:-1], drivers[1:]])
        innovations, used = state[1:] - before @ dynamics, np.flatnonzero(seen[1:] & seen[:-1])
        rows = innovations[used], 0 * used, used + 1
        if past.shared is None:
            self._volatility = Volatility.learn(*rows, self._end, past.horizon)
            return
        self._volatility = scale = MovingScale.learn(*rows, past.shared, 1, past.log_odds)
        if len(used) < LEAST_ROWS:
            return
        typical = max(typical_size(rows[0]), self._scale.mean() / 2)
        doubtful, lasting = _doubtful(innovations, dynamics[0], typical), dynamics[0] ** 2
        self._last = self._last - (1 - lasting) * doubtful
        self._blur = np.hypot(self._blur, np.sqrt(max(1 - lasting**2, 0)) * doubtful)
        # What the drivers did is left to them.
        own = signal.lfilter([1], [1, -dynamics[0]], np.r_[state[0], innovations])
        drift, weight = trending(own)
        errors = (rows[0] - weight * (drift + (1 - dynamics[0]) * own[used])) / scale.fitted
        shape = tabulate(np.clip(errors / typical_size(errors), -_EXTREME, _EXTREME))
        fitted = student(float(np.median(self._df)))
        density, share = np.exp(-(SCORES**2) / 2), len(used) / (len(used) + PRIOR_PERIODS)
        # Estimates of the factor are smoother than it is, so the model gives the size.
        size = np.average(np.abs(fitted), weights=density)
        shape *= size / max(np.average(np.abs(shape), weights=density), 1e-12)
        self._shape = share * shape + (1 - share) * fitted
        if past.horizon > 1 and len(self._direct):
            self._direct = driver_effects(state, drivers, past.horizon)
            own = state - drivers @ self._direct
            self._last = self._last - drivers[-1] @ self._direct
            self._dynamics = self._dynamics * np.eye(len(dynamics))[0]
        own[-1] -= (1 - lasting) * doubtful
        innovations *= size * self._sizes.mean() / typical_size(innovations)
        gap = max(past.horizon, 1)
        self._beyond = cache(Onward(own, innovations, dynamics[0], gap, len(self._direct)).at)

    def mean(self, row: Ahead) -> np.ndarray:
        """Within the sample, the estimate. Before it, the factor's mean of zero."""
        if not len(future := row.future):
            return super().mean(row) if row.code >= 0 else 0 * self._scale
        draws, key = self._draws, (len(future), future.tobytes())
        if key in self._means:
            return self._means[key]
        state, drivers = self._last, draws["drivers"][self._end - 1]
        for known in future:
            drivers = np.where(np.isnan(known), self._persistence * drivers, known)
            state = self._dynamics[..., 0] * state + self._dynamics[..., 1:] @ drivers
        ahead = len(future), max(self._past.horizon, 1)
        state = state + self._given(*ahead) + self._beyond(len(future))[0] + drivers @ self._direct
        return self._means.setdefault(key, self._recentred(state - draws["factor_level"]))

    def sizes(self, row: Ahead) -> np.ndarray:
        steps = max(len(row.future), 1)
        carried = (self._dynamics[self._past.chosen][:, :1] ** (2 * np.arange(steps))).sum(axis=1)
        sizes = self._scale * special.stdtrit(self._df, 0.9) * np.sqrt(carried)
        return sizes / sizes.mean()

    def tables(self, stream: Stream, size: int, rows: Sequence[Ahead]) -> list[np.ndarray | None]:
        """The factor's distribution over the sample stands for any period before it."""
        pick, patterns = np.arange(size) % len(self._scale), [_pattern(row) for row in rows]
        near = {each for each in patterns if len(each) <= _NEAR}
        groups = (pick, near), (pick[: size // 10], set(patterns) - near)
        found = {key: tabulate(each) for g in groups for key, each in self._surprises(stream, *g)}
        earlier = None
        if any(row.code < 0 for row in rows):
            earlier = tabulate(self._draws["factor"][self._past.chosen].ravel())
        pairs = zip(rows, patterns, strict=True)
        return [earlier if row.code < 0 else found.get(key) for row, key in pairs]

    def sample(
        self, stream: Stream, pick: np.ndarray, rows: Sequence[Ahead]
    ) -> Iterator[np.ndarray | float]:
        found = dict(self._surprises(stream, pick, map(_pattern, rows)))
        return (found.get(_pattern(row), 0.0) for row in rows)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Each draw's scale, as it would be at the median degrees of freedom."""
        usual = special.stdtrit(np.median(self._df), 0.8)
        return self._scale * special.stdtrit(self._df, 0.8) / usual

    def _innovations(self, rng: np.random.Generator, pick: np.ndarray) -> np.ndarray:
        if self._shape is None:
            return self._scale[pick] * rng.standard_t(self._df[pick])
        # One from each stretch of equal probability, so that the tails carry little noise.
        order, ranks = rng.permutation(len(pick)), np.empty(len(pick))
        ranks[order] = (order + rng.random(len(pick))) / len(pick)  # Sorted, to interpolate fast.
        return self._sizes[pick] * np.interp(special.ndtri(ranks), SCORES, self._shape)[order]

    def _surprises(
        self, stream: Stream, pick: np.ndarray, patterns: Iterable[Pattern]
    ) -> Iterator[tuple[Pattern, np.ndarray]]:
        """Every path gets the same innovations, so periods stay coherent."""
        dynamics = self._dynamics[self._past.chosen][pick]
        done: Pattern | None = None
        # In this order a path usually continues the one before it.
        for wanted in sorted(set(patterns) - {()}):
            if done is None or wanted[: len(done)] != done:
                rng, done = stream(), ()
                state, drivers = np.zeros(len(pick)), np.zeros((len(pick), len(self._persistence)))
                if self._blur or self._shape is not None:
                    state += self._blur * rng.standard_normal(len(pick))
            for step, unknown in enumerate(wanted[len(done) :], len(done) + 1):
                shocks = self._shocks[rng.integers(len(self._shocks), size=len(pick))]
                drivers = (self._persistence * drivers + shocks) * unknown
                state = dynamics[:, 0] * state + (dynamics[:, 1:] * drivers).sum(axis=1)
                size = self._volatility.multiplier(0, step) if self._volatility else 1.0
                state += size * self._innovations(rng, pick)
            done = wanted
            yield wanted, state * self._beyond(len(wanted))[1] + drivers @ self._direct
