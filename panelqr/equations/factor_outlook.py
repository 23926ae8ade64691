"""The factor after the sample: its mean given what is known of the drivers, and what is left."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from panelqr._parallel import stream
from panelqr.equations.outlook import Outlook, Past, Pattern, pattern
from panelqr.equations.volatility import Volatility


def _volatility(past: Past) -> Volatility:
    """The volatility of the factor's innovations, in the periods for which the data show them."""
    draws, seen = past.draws, np.bincount(past.period) > 0
    state = draws["factor"].mean(axis=(0, 1)) + draws["factor_level"].mean()
    before = np.column_stack([state[:-1], draws["drivers"][1:]])
    innovations = state[1:] - before @ draws["dynamics"].mean(axis=(0, 1))
    used = np.flatnonzero(seen[1:] & seen[:-1])
    return Volatility.learn(innovations[used], 0 * used, used + 1, len(seen), past.horizon)


class FactorOutlook(Outlook):
    """The state equation run forward."""

    def __init__(self, name: str, past: Past) -> None:
        super().__init__(name, past)
        self._volatility = _volatility(past) if name in past.moving else None
        self._means: dict[tuple[int, bytes], np.ndarray] = {}
        self._dynamics = past.draws["dynamics"][past.chosen]
        self._scale = past.draws["innovation_scale"][past.chosen]
        self._df = np.minimum(past.draws["innovation_df"][past.chosen], 1e9)
        # An unknown driver follows its own AR(1), with the shocks that the drivers had together.
        before, after = past.draws["drivers"][:-1], past.draws["drivers"][1:]
        moment = (before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-12)
        self._persistence = np.clip(moment, -1, 1)
        self._shocks = after - self._persistence * before
        self._shocks -= self._shocks.mean(axis=0)

    def mean(self, code: int, future: np.ndarray) -> np.ndarray:
        """Within the sample, the estimate. Before it, the factor's mean of zero."""
        if not len(future):
            return super().mean(code, future) if code >= 0 else 0 * self._scale
        draws, key = self._past.draws, (len(future), future.tobytes())
        if key in self._means:
            return self._means[key]
        state, drivers = draws["factor"][:, :, -1] + draws["factor_level"], draws["drivers"][-1]
        for known in future:
            drivers = np.where(np.isnan(known), self._persistence * drivers, known)
            state = draws["dynamics"][..., 0] * state + draws["dynamics"][..., 1:] @ drivers
        return self._means.setdefault(key, self._recentred(state - draws["factor_level"]))

    def earlier(self) -> np.ndarray:
        """The factor's distribution over the sample stands for any period before it."""
        return self._past.draws["factor"][self._past.chosen].ravel()

    def sizes(self, steps: int) -> np.ndarray:
        carried = (self._dynamics[:, :1] ** (2 * np.arange(steps))).sum(axis=1)
        sizes = self._scale * special.stdtrit(self._df, 0.9) * np.sqrt(carried)
        return sizes / sizes.mean()

    def surprises(
        self, seed: int, pick: np.ndarray, futures: Iterable[np.ndarray]
    ) -> Iterator[tuple[Pattern, np.ndarray]]:
        """Every path gets the same innovations, so periods stay coherent."""
        dynamics, scale, df = self._dynamics[pick], self._scale[pick], self._df[pick]
        done: Pattern | None = None
        # In this order a path usually continues the one before it.
        for wanted in sorted({pattern(future) for future in futures if len(future)}):
            if done is None or wanted[: len(done)] != done:
                rng, done = stream(seed, 1), ()
                state, drivers = np.zeros(len(pick)), np.zeros((len(pick), len(self._persistence)))
            for step, unknown in enumerate(wanted[len(done) :], len(done) + 1):
                shocks = self._shocks[rng.integers(len(self._shocks), size=len(pick))]
                drivers = (self._persistence * drivers + shocks) * unknown
                state = dynamics[:, 0] * state + (dynamics[:, 1:] * drivers).sum(axis=1)
                size = self._volatility.multiplier(0, step) if self._volatility else 1.0
                state += size * scale * rng.standard_t(df)
            done = wanted
            yield wanted, state
