"""One iteration: what all units share, then each unit, then the variances."""

import numpy as np

from panelqr.equations.state import State, Target
from panelqr.numerics.simd import LANES
from panelqr.registry import register_sampler
from panelqr.samplers.base import Sampler, sweep_with_the_rest
from panelqr.samplers.hamiltonian.layout import exposed, lay_out
from panelqr.samplers.hamiltonian.loadings import move_loadings
from panelqr.samplers.hamiltonian.shared import move_shared
from panelqr.samplers.hamiltonian.units import move_units
from panelqr.samplers.hamiltonian.variances import move_variances
from panelqr.samplers.hamiltonian.work import Work
from panelqr.samplers.passes import latent
from panelqr.samplers.scans import Interweaved
from panelqr.samplers.steps import hierarchy, scales
from panelqr.samplers.steps.trades import trade, trade_offsets

_SELDOM, _LATENT_SWEEPS = 4, 2
_CELLS_PER_TRADE, _FEWEST_TRADES, _MOST_TRADES = 45_000, 0.5, 8
_FAILING, _FEWEST_TRIES = 0.1, 50


def _trades(work: Work) -> int:
    """How many this sweep makes. They take no pass over the rows, so a large panel affords more."""
    if work.blocks == 1 and work.state.loadings is None:
        return 0
    rate = len(work.target.y) * work.modes.nodes / _CELLS_PER_TRADE
    rate, done = min(max(rate, _FEWEST_TRADES), _MOST_TRADES), work.state.sweeps
    return int(rate * (done + 1)) - int(rate * done)


def _moves(rng: np.random.Generator, work: Work) -> None:
    state, target, layout = work.state, work.target, work.layout
    work.read()
    if state.loadings is not None:
        move_loadings(rng, work)
        work.layout = exposed(layout, state, target)
    move_shared(rng, work)
    if layout.modes.leading > LANES:
        # Untempered, the loss's kinks cut a unit's steps so short that exact draws do better.
        work.write(rng)
        for _ in range(_LATENT_SWEEPS):
            sweep_with_the_rest(Interweaved(), rng, state, target)
        return
    move_units(rng, work)
    if target.diagonal:
        move_variances(rng, work)
    work.write(rng)
    if state.sweeps % _SELDOM == 0:
        loss = work.point.loss[:, : layout.modes.nodes] @ layout.interpolation
        scales.draw_scales(rng, state, target, loss)
    if state.sweeps % _SELDOM == 1 and state.loadings is not None:
        trade_offsets(rng, state, target)
    trades = _trades(work)
    for part in target.shifts:
        for _ in range(max(trades, 1)):
            if trades:
                trade(rng, state, target, part)
            part.update(rng, state, target)
    if not target.diagonal and len(target.process.length_scales) > 1:
        hierarchy.rescale_deviations(rng, state, target, latent.draw_latent(rng, state, target))


@register_sampler("hamiltonian")
class Hamiltonian(Sampler):
    """The default: Hamiltonian moves on the check loss itself, whitened by a Gaussian.

    One moves all that units share, and reflects at the noncrossing constraint. Each unit then has
    its own. The variances and length scales move with the units' paths integrated out of the
    Gaussian. Every move is accepted by the true density, and tunes its step in warm-up.

    Where the likelihood is not tempered and has more than eight levels, as in the published
    preset, sweeps of :class:`Interweaved` move the units and the variances.
    """

    handles_common = True
    default_draws = 200
    default_warmup = 50
    _parts = None
    _compiled = True

    def sweep(self, rng: np.random.Generator, state: State, target: Target) -> None:
        if "layout" not in target.scratch:
            target.scratch.setdefault("layout", lay_out(state, target))
        layout = target.scratch["layout"]
        if layout is None:
            sweep_with_the_rest(Interweaved(), rng, state, target)
            return
        work = state.scratch.get("work")
        if work is None or work.target is not target:
            work = state.scratch["work"] = Work(state, target, layout)
        with work.turn:
            _moves(rng, work)

    def _failures(self, state: State) -> tuple[bool, list[int]]:
        tuning = state.tuning.get("hamiltonian", {})
        counts = (tuning.get(f"{name} accepted", (0, 0.0)) for name in ("shared", "units"))
        shared, units = (
            (accepted < _FAILING * tried) & (tried >= _FEWEST_TRIES) for tried, accepted in counts
        )
        return bool(shared), np.flatnonzero(units).tolist()
