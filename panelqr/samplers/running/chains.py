"""Running chains in rounds. A round is the unit of parallel work, progress and checkpoints."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import joblib
import numpy as np
from tqdm.auto import tqdm

from panelqr._parallel import cores, single_blas
from panelqr.equations.state import State, Target
from panelqr.samplers.base import Sampler, sweep_with_the_rest
from panelqr.samplers.running.checkpoint import Checkpoint
from panelqr.samplers.running.packing import pack, unpack
from panelqr.samplers.running.trace import Block, Recorder, append, thinned

# About half a second of work, so that Ctrl-C is prompt and dispatching costs little.
_CELLS_PER_ROUND = 8e7
# Below this a sweep is mostly Python, and threads would only wait for each other.
_CELLS_FOR_THREADS = 60_000
# Processes take seconds to start, and then run a third faster than threads.
_CELLS_FOR_PROCESSES, _OVERHEAD_CELLS = 8e8, 200_000


@dataclass
class Chain:
    """A chain's generator, its current point, and its draws."""

    rng: np.random.Generator
    state: State
    blocks: list[Block] = field(default_factory=list)


def _sweep(sampler: Sampler, rng: np.random.Generator, state: State, target: Target) -> None:
    sweep_with_the_rest(sampler, rng, state, target)
    if not np.isfinite(state.population.sum() + state.covariance.sum()):
        raise FloatingPointError(
            f"The sampler met a number that is not finite at sweep {state.sweeps}. Look for "
            "nearly collinear terms or extreme outliers, or try dtype='float64'."
        )
    state.sweeps += 1


def _advance(
    sampler: Sampler,
    target: Target,
    rng: np.random.Generator,
    state: State,
    stop: int,
    warmup: int,
    thin: int,
    threads: int,
) -> tuple[np.random.Generator, State, Block | None]:
    """Sweep until ``stop``. It works on copies, so an interrupted round leaves the chain whole."""
    rng, state = copy.deepcopy((rng, state))
    recorder = Recorder(target, max(state.sweeps - warmup, 0), stop - warmup, thin)
    state.threads = threads
    with single_blas():
        while state.sweeps < stop:
            state.adapting = state.sweeps < warmup
            _sweep(sampler, rng, state, target)
            if not state.adapting:
                recorder.record(state)
        state.scratch.clear()
        return rng, state, recorder.block() if stop > warmup else None


@dataclass
class Run:
    """Chains that have all made the same number of sweeps."""

    sampler: Sampler
    target: Target
    chains: list[Chain]
    warmup: int
    thin: int = 1

    @property
    def draws(self) -> int:
        """The number of draws in each chain."""
        return max(self.chains[0].state.sweeps - self.warmup, 0)

    def copy(self) -> "Run":
        """A run that can go on without changing this one."""
        chains = [Chain(chain.rng, chain.state, list(chain.blocks)) for chain in self.chains]
        return Run(self.sampler, self.target, chains, self.warmup, self.thin)

    def _thin_to(self, thin: int) -> None:
        self.thin = thin
        for chain in self.chains:
            for position, block in enumerate(chain.blocks):
                chain.blocks[position] = thinned(block, thin, self.target)

    def approximate(self, draws: int, room: int) -> None:
        """Fill every chain from the first one's state, for a sampler that is not a Markov chain."""
        self.thin = -(-draws // room)
        rng, state = self.chains[0].rng, self.chains[0].state
        for chain in self.chains:
            recorder = Recorder(self.target, 0, draws, self.thin)
            for _ in range(draws):
                _sweep(self.sampler, rng, state, self.target)
                recorder.record(state)
            chain.blocks.append(recorder.block())
        state.scratch.clear()

    def sample(
        self,
        draws: int,
        room: int,
        n_jobs: int | None,
        progress: bool,
        checkpoint: Checkpoint | None,
        saved: Iterator[tuple[dict[str, np.ndarray], Any]],
    ) -> None:
        """Go on until each chain has ``draws`` draws, at most ``room`` of them with unit paths.

        Rounds are taken from ``saved``, the checkpoint's parts, for as long as there are any.
        """
        # A new spacing is a multiple of the old, so that the draws already kept can serve.
        self._thin_to(self.thin * -(-draws // (room * self.thin)))
        cells, count = len(self.target.y) * len(self.target.levels), len(self.chains)
        length = int(np.clip(_CELLS_PER_ROUND / cells, 5, 250))
        threads = max(cores(n_jobs) // count, 1)
        local = joblib.parallel.get_active_backend(prefer="threads")[0].__module__.endswith(
            "_parallel_backends"
        )
        done, end = self.chains[0].state.sweeps, self.warmup + draws
        # A sweep that is mostly compiled leaves threads free, and has no use for processes.
        work, compiled = (cells + _OVERHEAD_CELLS) * end * count, self.sampler._compiled
        long = work > _CELLS_FOR_PROCESSES and not compiled
        if local:
            n_jobs = min(cores(n_jobs), count) if long or cells >= _CELLS_FOR_THREADS else 1
        # Memory-mapped arrays would be read-only, and Numba would compile again for those.
        pool = joblib.Parallel(n_jobs, prefer="processes" if long else "threads", max_nbytes=None)
        bar = tqdm(total=end * count, initial=done * count, unit="sweep", disable=not progress)
        with bar, pool as parallel:
            while done < end:
                stop = min(done + length, end)
                plan = stop, self.warmup, self.thin, threads if local else 1
                part = next(saved, None)
                if part is not None:
                    outcomes = [_unpack(part[0], notes) for notes in part[1]]
                else:
                    task = partial(joblib.delayed(_advance), self.sampler, self.target)
                    outcomes = parallel(task(each.rng, each.state, *plan) for each in self.chains)
                    if checkpoint is not None:
                        checkpoint.write(*_pack(outcomes))
                for chain, (rng, state, block) in zip(self.chains, outcomes, strict=True):
                    chain.rng, chain.state = rng, state
                    if block is not None:
                        append(chain.blocks, block)
                bar.update((stop - done) * count)
                done = stop


def _pack(outcomes: list[Any]) -> tuple[dict[str, np.ndarray], list[Any]]:
    arrays: dict[str, np.ndarray] = {}
    chains = [(rng.bit_generator.state, vars(state), block) for rng, state, block in outcomes]
    return arrays, [pack(chain, arrays) for chain in chains]


def _unpack(arrays: dict[str, np.ndarray], notes: Any) -> tuple[np.random.Generator, State, Any]:
    rng, state = np.random.default_rng(), State()
    rng.bit_generator.state, attributes, block = unpack(notes, arrays)
    vars(state).update(attributes)
    return rng, state, block
