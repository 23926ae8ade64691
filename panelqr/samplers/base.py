"""What every sampler shares."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from panelqr.equations.factor import Factor
from panelqr.equations.part import Part
from panelqr.equations.shifts import restricted, row_shifts
from panelqr.equations.state import State, Target
from panelqr.priors import FactorPrior
from panelqr.registry import Component
from panelqr.samplers.steps.shifts import move_shifts

_NIL = 1e-6
_HELD = FactorPrior(0.1, _NIL, _NIL, _NIL, 1e6)


class Sampler(Component, ABC, kind="sampler"):
    """A Markov transition. A subclass defines :meth:`sweep`, and nothing else.

    The library starts the chains, records them, runs them in parallel and checkpoints them. One
    instance serves every chain, so what a chain learns belongs in ``state.tuning``.

    Attributes
    ----------
    markov : bool
        False for an approximation. One state then makes all the draws, with no warm-up and from a
        fixed seed, and may keep what it has fitted in ``state.scratch``.
    handles_common : bool
        Whether :meth:`sweep` allows for ``Target.common``. If not, such a model is refused.
    default_draws : int
        The draws in each chain if the user does not say, before more are added to converge.
    default_warmup : int
        The sweeps that each chain discards first, if the user does not say.
    """

    markov: ClassVar[bool] = True
    handles_common: ClassVar[bool] = False
    default_draws: ClassVar[int] = 500
    default_warmup: ClassVar[int] = 200
    # Whether a sweep is nearly all compiled, so that threads serve as well as processes.
    _compiled: ClassVar[bool] = False
    # The parts that ``sweep`` knows, or None for any. The runner moves the others for it.
    _parts: ClassVar[tuple[str, ...] | None] = ("paths", "factor", "check_loss")

    @abstractmethod
    def sweep(self, rng: np.random.Generator, state: State, target: Target) -> None:
        """Update ``state`` in place, leaving the posterior ``target`` invariant."""

    def _failures(self, state: State) -> tuple[bool, list[int]]:
        """Whether a chain seldom accepted its moves of what units share, and of which units."""
        return False, []


@contextmanager
def _given(others: list[Part], state: State, target: Target) -> Iterator[Target]:
    """The posterior of the remaining parts: these are gone, with what they add to the outcome."""
    y = target.y - row_shifts(state, restricted(target, others))
    parts = [part for part in target.parts if part not in others]
    if target.loadings_prior is None:
        yield restricted(target, parts, y=y)
        return
    # A sampler may read and draw the factor without asking the parts, so it gets one held at zero.
    real = {name: getattr(state, name) for name in ("loadings", "factor", *Factor.unknowns)}
    vars(state).update(copy.deepcopy(real), loadings=None, innovation_scale=_NIL)
    state.factor[:] = state.dynamics[:] = 0
    yield restricted(target, parts, y=y, loadings_prior=None, factor_prior=_HELD)
    vars(state).update(real)


def sweep_with_the_rest(
    sampler: Sampler, rng: np.random.Generator, state: State, target: Target
) -> None:
    """Move the parts that a sampler does not know, and then let it sweep."""
    # With loadings, the factor too is not the one that it knows.
    known = {*(sampler._parts or ())} - {"factor" if target.loadings_prior else ""}
    others = [part for part in target.parts if part.flat and part.name not in known]
    if sampler._parts is None or not others:
        sampler.sweep(rng, state, target)
        return
    move_shifts(rng, state, target, others)
    with _given(others, state, target) as given:
        sampler.sweep(rng, state, given)
