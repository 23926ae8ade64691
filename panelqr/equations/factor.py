r"""A common factor, an AR(1) with drivers. A model may have several, each with its own dynamics.

.. math:: g_t = \gamma g_{t-1} + \xi' w_t + \sigma_f \, \eta_t / \sqrt{\omega_t}, \qquad
          \nu \, \omega_t \sim \chi^2_\nu

With Gaussian innovations every omega is 1. The state g is unconstrained, which keeps each
conditional exact. The factor that is reported, f, is g less its mean, plus what debiasing has
given it.
"""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from panelqr.equations.factor_outlook import FactorOutlook
from panelqr.equations.outlook import Outlook, Past
from panelqr.equations.part import Guess, Placed, Shift, register_part
from panelqr.equations.state import State, Target
from panelqr.numerics.draws import draw_gaussian, pick

# Equally likely degrees of freedom of Student-t innovations.
DEGREES = np.geomspace(2.2, 40.0, 16)
_PINNED = 0.01  # The SD of a level that is held, in residual scales.
_T_CONSTANT = special.gammaln((DEGREES + 1) / 2) - special.gammaln(DEGREES / 2)
_T_CONSTANT -= np.log(DEGREES) / 2


class _Own:
    """A state in which one factor's unknowns go by the first factor's names."""

    def __init__(self, state: State, part: Shift) -> None:
        vars(self).update(state=state, key=part.key)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.state, self.key(name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.state, self.key(name), value)


def _drivers(target: Target) -> np.ndarray:
    assert target.drivers is not None
    return target.drivers[1:]


def _innovations(state: State, target: Target) -> np.ndarray:
    """From the second period on."""
    expected = state.dynamics[0] * state.factor[:-1] + _drivers(target) @ state.dynamics[1:]
    return state.factor[1:] - expected


def _weights(state: State) -> np.ndarray:
    return state.innovation_weights[1:] / state.innovation_scale**2


def _dynamics_precision(state: State, target: Target) -> np.ndarray:
    prior = target.factor_prior
    return np.array([prior.persistence**-2] + [prior.drivers**-2] * (len(state.dynamics) - 1))


@register_part
class Factor(Shift):
    """``dynamics`` holds gamma, then xi. The degrees of freedom are infinite if Gaussian."""

    name = "factor"
    unknowns = "dynamics", "innovation_scale", "innovation_df", "innovation_weights"
    axes: ClassVar = {
        "factor": "chain draw time",
        "factor_level": "chain draw",
        "factor_given": "time",
        "dynamics": "chain draw dynamic",
        "innovation_scale": "chain draw",
        "innovation_df": "chain draw",
        "drivers": "time driver",
    }

    def count(self, target: Target) -> int:
        prior = target.loadings_prior
        return (target.drivers is not None) * (1 if prior is None else prior.mean.shape[1])

    def _own(self, state: State) -> Any:
        return _Own(state, self) if self.number else state

    def exposure(self, loadings: np.ndarray | None) -> np.ndarray | None:
        return None if loadings is None else loadings[..., self.number]

    def typical(self, target: Target) -> float:
        return 1.0 if target.loadings_prior is None else float(target.typical_loadings[self.number])

    def codes(self, rows: Placed) -> np.ndarray:
        return rows.period

    def start(self, state: State, target: Target, guess: Guess) -> None:
        state = self._own(state)
        state.factor = factor = guess.factors[:, self.number].copy()
        design = np.column_stack([factor[:-1], _drivers(target)])
        ridge = design.T @ design + np.eye(design.shape[1])
        state.dynamics = np.linalg.solve(ridge, design.T @ factor[1:])
        state.dynamics[0] = np.clip(state.dynamics[0], -0.95, 0.95)
        state.innovation_scale = max(float(np.abs(_innovations(state, target)).mean()), 0.05)
        state.innovation_weights = np.ones(len(factor))
        state.innovation_df = 5.0 if target.student else np.inf

    def log_prior(self, state: State, target: Target) -> float:
        state = self._own(state)
        prior, weights, variance = target.factor_prior, _weights(state), state.innovation_scale**2
        twice = np.log(weights).sum() - weights @ _innovations(state, target) ** 2
        twice -= (state.factor[0] / prior.initial) ** 2
        twice -= _dynamics_precision(state, target) @ state.dynamics**2
        total = twice / 2 - (prior.shape + 1) * np.log(variance)
        total -= prior.shape * prior.innovation**2 / variance
        if target.student:
            half, omega = state.innovation_df / 2, state.innovation_weights[1:]
            total += (half * (np.log(half * omega) - omega) - np.log(omega)).sum()
            total -= len(omega) * special.gammaln(half)
        return total if abs(state.dynamics[0]) < 1 else -np.inf

    def prior_terms(self, state: State, target: Target) -> tuple[np.ndarray, ...]:
        state = self._own(state)
        persistence, first = state.dynamics[0], target.factor_prior.initial**-2
        weights = _weights(state)
        pulls = weights * _innovations(state, target)
        on = np.concatenate([[first], weights])
        on[:-1] += persistence**2 * weights
        gradient = -np.concatenate([[first * state.factor[0]], pulls])
        gradient[:-1] += persistence * pulls
        return on, -persistence * weights, gradient

    def update(self, rng: np.random.Generator, state: State, target: Target) -> None:
        state = self._own(state)
        design = np.column_stack([state.factor[:-1], _drivers(target)])
        weighted = design.T * _weights(state)
        precision = weighted @ design + np.diag(_dynamics_precision(state, target))
        linear = weighted @ state.factor[1:]
        # Reversed, the persistence comes last, and can be held within 1.
        state.dynamics = draw_gaussian(rng, precision[::-1, ::-1], linear[::-1], 1)[::-1].copy()

        prior, squares = target.factor_prior, _innovations(state, target) ** 2
        rate = prior.shape * prior.innovation**2 + squares @ state.innovation_weights[1:] / 2
        variance = rate / rng.standard_gamma(prior.shape + len(squares) / 2)
        state.innovation_scale, squares = float(np.sqrt(variance)), squares / variance
        if target.student:
            tails = (DEGREES + 1) / 2 * np.log1p(squares / DEGREES[:, None]).sum(axis=1)
            df = state.innovation_df = pick(rng, DEGREES, len(squares) * _T_CONSTANT - tails)
            state.innovation_weights[1:] = rng.chisquare(df + 1, len(squares)) / (df + squares)

    def moments(self, state: State, target: Target) -> np.ndarray:
        state = self._own(state)
        return np.r_[state.dynamics[0], _weights(state)]

    def precision(self, target: Target, moments: np.ndarray) -> np.ndarray:
        """The drivers' coefficients are integrated out. With loadings, the level is held at 0."""
        prior, drivers, gamma, weights = (
            target.factor_prior,
            _drivers(target),
            moments[0],
            moments[1:],
        )
        on = np.r_[prior.initial**-2, weights] + np.r_[gamma**2 * weights, 0]
        weighted = drivers * weights[:, None]
        cross = np.pad(weighted, ((1, 0), (0, 0))) - gamma * np.pad(weighted, ((0, 1), (0, 0)))
        own = drivers.T @ weighted + np.eye(drivers.shape[1]) / prior.drivers**2
        given = super().precision(target, np.r_[on, -gamma * weights])
        if target.loadings_prior is not None:
            # Loadings that are taken as known would use a level to fit the units' intercepts.
            given += (_PINNED * len(given)) ** -2
        return given - cross @ np.linalg.solve(own, cross.T)

    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        names = map(self.key, ("dynamics", "innovation_scale", "innovation_df"))
        return super().record(state, target) | {name: getattr(state, name) for name in names}

    def settle(self, draws: dict[str, np.ndarray], thin: int, target: Target) -> None:
        draws[self.key("factor_given")] = np.zeros(draws[self.name].shape[-1])

    def constants(self, target: Target) -> dict[str, np.ndarray]:
        return {self.key("drivers"): np.asarray(target.drivers)}

    def outlook(self, past: Past) -> Outlook:
        return FactorOutlook(self, past)
