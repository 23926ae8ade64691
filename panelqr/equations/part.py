"""What every part of the model provides.

A part holds no data. Its inputs are in the ``Target``, its unknowns are attributes of the
``State``, and what is kept of them is a dict of arrays. So one instance serves every fit.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from panelqr.equations.outlook import Outlook, Past

if TYPE_CHECKING:
    from panelqr.equations.state import State, Target

_Class = TypeVar("_Class", bound=type["Part"])

PARTS: dict[str, Part] = {}


def register_part(cls: _Class) -> _Class:
    """Offer a part to every model. Each takes as many as its ``count``."""
    PARTS[cls.name] = cls()
    return cls


def part_named(name: str) -> Part | None:
    """The part that a file calls so, as "factor" or "factor2"."""
    kind = name.rstrip("0123456789")
    return PARTS[kind].numbered(int(name[len(kind) :] or 1) - 1) if kind in PARTS else None


class Placed(Protocol):
    """Rows, by their codes: a target, a panel, or rows to predict for."""

    @property
    def unit(self) -> np.ndarray: ...
    @property
    def period(self) -> np.ndarray: ...
    @property
    def effects(self) -> np.ndarray: ...


class Guess(NamedTuple):
    """A first fit, from which the parts start.

    Attributes
    ----------
    population, heterogeneity, units : ndarray of shapes (p,), (q,) and (q,)
        The mean coefficients, their SD over units, and a coefficient of one residual scale.
    deviations : ndarray of shape (q, N)
        Each unit's coefficients less the mean.
    factors, loadings, effects : ndarray of shapes (T, K) and (N, K), and a list of them
        What shifts the rows.
    residuals, widths : ndarray of shape (n,)
        What is left, and how much each row's regressors widen it.
    """

    population: np.ndarray
    heterogeneity: np.ndarray
    units: np.ndarray
    deviations: np.ndarray
    factors: np.ndarray
    loadings: np.ndarray
    effects: list[np.ndarray]
    residuals: np.ndarray
    widths: np.ndarray


class Part(ABC):
    """One term of the model's equation, with its prior.

    Attributes
    ----------
    name : str
        What a file calls it. Where a model has several of a kind, the later ones have their
        ``number`` in this and in the names of their unknowns: "factor2" and "dynamics2".
    axes : dict
        The dimensions of each array that a fit keeps of it. Those by "kept" draw are thinned.
    flat : bool
        Whether it moves all of a row's quantiles alike.
    """

    name: str
    axes: ClassVar[dict[str, str]]
    flat: ClassVar[bool] = False
    number = 0

    def __repr__(self) -> str:
        return self.name

    def count(self, target: Target) -> int:
        """How many parts of this kind a model has."""
        return 1

    def numbered(self, number: int) -> Self:
        """One of them, counted from 0."""
        part = copy.copy(self)
        part.number = number
        part.name = part.key(self.name)
        # The dimension of its own values has its name, and so its number too.
        vars(part)["axes"] = {
            part.key(name): axes.replace(f"{self.name}_value", f"{part.name}_value")
            for name, axes in self.axes.items()
        }
        return part

    def key(self, name: str) -> str:
        """What this part calls an unknown or an array of its kind."""
        return f"{name}{self.number + 1}" if self.number else name

    @abstractmethod
    def start(self, state: State, target: Target, guess: Guess) -> None:
        """Give its unknowns their first values."""

    def added(self, state: State, target: Target) -> np.ndarray | float:
        """What it adds to the rows' quantiles, of shape (n, L) once broadcast."""
        return 0.0

    @abstractmethod
    def log_prior(self, state: State, target: Target) -> float:
        """The log density of its unknowns, up to a constant."""

    def gradient(self, state: State, target: Target, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The log posterior's gradient in each of its unknowns that moves the quantiles.

        ``scores`` is the log likelihood's gradient in the quantiles. Its other unknowns are
        variances and the like, which have conditional draws.
        """
        return {}

    @abstractmethod
    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        """What to keep of one draw."""

    def constants(self, target: Target) -> dict[str, np.ndarray]:
        """What to keep of the target, in order to read the draws."""
        return {}

    def into_paths(self, state: State, target: Target) -> tuple[float, np.ndarray | float]:
        """What is kept as part of the paths: of the population's intercept, and of deviations."""
        return 0.0, 0.0

    def settle(self, draws: dict[str, np.ndarray], thin: int, target: Target) -> None:
        """Put the finished draws in the form in which they are reported."""
        return


class Shift(Part):
    r"""A part that moves all of a row's quantiles alike, by :math:`e_i v_{c(i, t)}`.

    The values v are the state's attribute ``name``, and e is each unit's exposure. Given the
    part's other unknowns their prior is Gaussian, with a tridiagonal precision. They are recorded
    about their mean, which goes into the intercepts and is kept as, say, "factor_level".
    """

    flat = True
    unknowns: ClassVar[tuple[str, ...]] = ()
    """The state's attributes that :meth:`update` draws."""

    @abstractmethod
    def codes(self, rows: Placed) -> np.ndarray:
        """Which of the values each row takes."""

    @abstractmethod
    def prior_terms(self, state: State, target: Target) -> tuple[np.ndarray, ...]:
        """The prior's precision, as a diagonal and a subdiagonal, and its gradient."""

    def update(self, rng: np.random.Generator, state: State, target: Target) -> None:
        """Draw its other unknowns, given the values."""
        return

    def exposure(self, loadings: np.ndarray | None) -> np.ndarray | None:
        """Each unit's, given loadings of shape (..., N, K) if the model has them. None means 1."""
        return None

    def entries(self, loadings: np.ndarray | None, unit: np.ndarray) -> Any:
        """The same by row."""
        exposure = self.exposure(loadings)
        return 1.0 if exposure is None else exposure[..., unit]

    def typical(self, target: Target) -> float:
        """The population's exposure."""
        return 1.0

    def values(self, state: State) -> np.ndarray:
        """v."""
        return getattr(state, self.name)

    def put(self, state: State, values: np.ndarray) -> None:
        """Replace v."""
        setattr(state, self.name, values)

    def added(self, state: State, target: Target) -> np.ndarray:
        entries = self.entries(state.loadings, target.unit)
        return (entries * self.values(state)[self.codes(target)])[:, None]

    def gradient(self, state: State, target: Target, scores: np.ndarray) -> dict[str, np.ndarray]:
        prior = self.prior_terms(state, target)[2]
        pulls = self.entries(state.loadings, target.unit) * scores.sum(axis=1)
        return {self.name: prior + np.bincount(self.codes(target), pulls, len(prior))}

    def level(self, state: State) -> float:
        """The mean of v."""
        return self.values(state).sum() / len(self.values(state))

    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        level, name = self.level(state), self.key(f"{type(self).name}_level")
        return {self.name: self.values(state) - level, name: level}

    def into_paths(self, state: State, target: Target) -> tuple[float, np.ndarray | float]:
        return self.typical(target) * self.level(state), 0.0

    def moments(self, state: State, target: Target) -> np.ndarray:
        """What the variational sampler averages over draws, and hands to :meth:`precision`."""
        return np.concatenate(self.prior_terms(state, target)[:2])

    def precision(self, target: Target, moments: np.ndarray) -> np.ndarray:
        """The dense precision of a prior about zero, for the variational sampler."""
        on, below = np.split(moments, [len(moments) // 2 + 1])
        return np.diag(on) + np.diag(below, 1) + np.diag(below, -1)

    def outlook(self, past: Past) -> Outlook:
        """How it runs on past the sample."""
        return Outlook(self, past)
