r"""Each unit's exposure to each factor.

.. math:: Q_{it\tau} \mathrel{+}= \sum_k \lambda_{ik} g_{kt}
          - (\lambda_{ik} - m_k) \, x_{it}' \kappa_k, \qquad
          \lambda_{ik} \sim N(m_{ik}, s_{ik}^2)

The factors add the first term, and this part the second. Only the intercept and the regressors that
all units share have an offset kappa, and none that is ``common``. It lets a unit's coefficients on
those go with its loadings, as when a country feels oil prices and all other world shocks more than
the rest. Without it, a factor would take on the term's effect to make the two unrelated. It is
reported in the units' paths.

A first fit gives the prior. The first factor's loadings share one mean, unless the units' scales or
regressors surely foretell them. Those of a further factor are centred on that fit's and are as wide
as those are large, which keeps the factors from turning into each other and says little else.
"""

from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from panelqr.equations.factor import Factor
from panelqr.equations.part import Guess, Part, register_part
from panelqr.equations.state import LoadingsPrior, State, Target

# The loadings' mean sets a draw's scale only if it is known this well. Else its own mean does.
_STEADY = 0.2
# A draw that has lost this much of one of the first fit's directions is left as it is.
_LOST = 0.25


def prior_of(target: Target) -> LoadingsPrior:
    """The loadings' prior."""
    assert target.loadings_prior is not None
    return target.loadings_prior


def factors_of(target: Target) -> list[Factor]:
    """The parts that the loadings multiply."""
    return [part for part in target.parts if isinstance(part, Factor)]


def felt(state: State, target: Target) -> np.ndarray:
    """What each loading multiplies in each row, of shape (n, K)."""
    factors = np.column_stack([part.values(state) for part in factors_of(target)])
    return factors.take(target.period, axis=0) - target.own_x @ state.loading_offsets.T


def mean_factors(
    parts: Iterable[Part], draws: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """A fit's factors (T, K) and loadings (N, K), or None if it has no loadings."""
    if "loadings_mean" not in draws:
        return None
    means = [draws[part.name].mean(axis=(0, 1)) for part in parts if isinstance(part, Factor)]
    return np.column_stack(means), draws["loadings_mean"]


def unexpected_variance(target: Target, loadings: np.ndarray) -> np.ndarray:
    """That of a fit's loadings over ordinary units, less what their prior foretells: (K,)."""
    ordinary = target.ordinary > 0
    line, left = np.vander(prior_of(target).mean[ordinary, 0], 2), loadings[ordinary]
    left[:, 0] -= line @ np.linalg.lstsq(line, left[:, 0], rcond=1e-9)[0]
    return left.var(axis=0)


def offset_precision(target: Target) -> float:
    """That of kappa's prior, which is as wide as the outcome."""
    return target.reference[0] ** -2


def departures(state: State, target: Target) -> np.ndarray:
    """The loadings less m."""
    return state.loadings - target.typical_loadings


@register_part
class Loadings(Part):
    """They are reported on the scale on which the first factor's average to 1."""

    name = "loadings"
    flat = True
    axes: ClassVar = {
        "loadings": "chain kept entity loaded",
        "loadings_mean": "entity loaded",
    }

    def count(self, target: Target) -> int:
        return int(target.loadings_prior is not None)

    def start(self, state: State, target: Target, guess: Guess) -> None:
        state.loadings = guess.loadings.copy()
        state.loading_offsets = np.zeros((guess.loadings.shape[1], len(target.varying)))

    def added(self, state: State, target: Target) -> np.ndarray:
        slopes = departures(state, target) @ state.loading_offsets
        return -np.einsum("nk,nk->n", target.own_x, slopes.take(target.unit, axis=0))[:, None]

    def log_prior(self, state: State, target: Target) -> float:
        mean, sd, _ = prior_of(target)
        offsets = offset_precision(target) * (state.loading_offsets**2).sum()
        return -((((state.loadings - mean) / sd) ** 2).sum() + offsets) / 2

    def gradient(self, state: State, target: Target, scores: np.ndarray) -> dict[str, np.ndarray]:
        (mean, sd, _), pulls = prior_of(target), scores.sum(axis=1, keepdims=True)
        own = np.add.reduceat(felt(state, target) * pulls, target.offsets[:-1])
        offsets = (departures(state, target)[target.unit] * pulls).T @ target.own_x
        return {
            "loadings": own + (mean - state.loadings) / sd**2,
            "loading_offsets": -offsets - offset_precision(target) * state.loading_offsets,
        }

    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        loadings = np.asarray(state.loadings)
        return {
            "loadings": loadings.astype(np.float32),
            "loadings_size": loadings.mean(axis=0),
            "loadings_frame": prior_of(target).first.T @ loadings,
        }

    def into_paths(self, state: State, target: Target) -> tuple[float, np.ndarray | float]:
        slopes = -state.loading_offsets
        slopes[:, 0] += [part.level(state) for part in factors_of(target)]
        return 0.0, (departures(state, target) @ slopes).T / target.spread

    def settle(self, draws: dict[str, np.ndarray], thin: int, target: Target) -> None:
        """Turn each draw to face the first fit. The mean product is then the means' product."""
        first, parts = prior_of(target).first, factors_of(target)
        frame = np.linalg.solve(first.T @ first, draws.pop("loadings_frame"))
        frame[np.linalg.svd(frame, compute_uv=False)[..., -1] < _LOST] = np.eye(len(parts))
        size = (draws.pop("loadings_size")[..., None, :] @ np.linalg.inv(frame))[..., 0, 0]
        if size.std() > _STEADY * abs(size.mean()):
            size[:] = size[:, ::thin].mean()
        frame[..., 0, :] *= size[..., None]
        draws["loadings"] = draws["loadings"] @ np.linalg.inv(frame[:, ::thin]).astype(np.float32)
        draws["loadings_mean"] = draws["loadings"].mean(axis=(0, 1), dtype=float)
        for name in ("factor", "factor_level"):
            names = [part.key(name) for part in parts]
            turned = np.einsum("cdkj,jcd...->kcd...", frame, np.array([draws[n] for n in names]))
            draws.update(zip(names, np.ascontiguousarray(turned), strict=True))
        # The turns are small and average to nothing, so only their scale is put to the dynamics.
        for part, scale in zip(parts, np.einsum("cdkk->kcd", frame), strict=True):
            draws[part.key("dynamics")][..., 1:] *= scale[..., None]
            draws[part.key("innovation_scale")] *= np.abs(scale)
