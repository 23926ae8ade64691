"""What every part of the model provides.

A part holds no data. Its inputs are in the ``Target``, its unknowns are attributes of the
``State``, and what is kept of them is a dict of arrays. So one instance serves every fit.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from panelqr.equations.outlook import Outlook, Past

if TYPE_CHECKING:
    from panelqr.equations.state import State, Target

_Class = TypeVar("_Class", bound=type["Part"])

PARTS: dict[str, Part] = {}


def register_part(cls: _Class) -> _Class:
    """Offer a part to every model. Each takes those that are ``present`` in it."""
    PARTS[cls.name] = cls()
    return cls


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
    population, heterogeneity, units : ndarray of shape (p,)
        The mean coefficients, their SD over units, and a coefficient of one residual scale.
    deviations : ndarray of shape (p, N)
        Each unit's coefficients less the mean.
    period_effects, residuals : ndarray of shapes (T,) and (n,)
        What the coefficients leave.
    """

    population: np.ndarray
    heterogeneity: np.ndarray
    units: np.ndarray
    deviations: np.ndarray
    period_effects: np.ndarray
    residuals: np.ndarray


class Part(ABC):
    """One term of the model's equation, with its prior.

    Attributes
    ----------
    name : str
        What a file calls it.
    axes : dict
        The dimensions of each array that a fit keeps of it. Those by "kept" draw are thinned.
    """

    name: ClassVar[str]
    axes: ClassVar[dict[str, str]]

    def __repr__(self) -> str:
        return self.name

    def present(self, target: Target) -> bool:
        """Whether a model has this part."""
        return True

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


class Shift(Part):
    r"""A part that moves all of a row's quantiles alike, by :math:`v_{c(i, t)}`.

    The values v are the state's attribute ``name``. Given the part's other unknowns their prior
    is Gaussian, with a tridiagonal precision. They are recorded about their mean, which goes into
    the intercepts and is kept as ``name + "_level"``.
    """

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

    def values(self, state: State) -> np.ndarray:
        """v."""
        return getattr(state, self.name)

    def put(self, state: State, values: np.ndarray) -> None:
        """Replace v."""
        setattr(state, self.name, values)

    def added(self, state: State, target: Target) -> np.ndarray:
        return self.values(state)[self.codes(target), None]

    def gradient(self, state: State, target: Target, scores: np.ndarray) -> dict[str, np.ndarray]:
        prior, codes = self.prior_terms(state, target)[2], self.codes(target)
        return {self.name: prior + np.bincount(codes, scores.sum(axis=1), len(prior))}

    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        level = self.values(state).sum() / len(self.values(state))
        return {self.name: self.values(state) - level, f"{self.name}_level": level}

    def moments(self, state: State, target: Target) -> np.ndarray:
        """What the variational sampler averages over draws, and hands to :meth:`precision`."""
        return np.concatenate(self.prior_terms(state, target)[:2])

    def precision(self, target: Target, moments: np.ndarray) -> np.ndarray:
        """The dense precision of a prior about zero, for the variational sampler."""
        on, below = np.split(moments, [len(moments) // 2 + 1])
        return np.diag(on) + np.diag(below, 1) + np.diag(below, -1)

    def outlook(self, past: Past) -> Outlook:
        """How it runs on past the sample."""
        return Outlook(self.name, past)
