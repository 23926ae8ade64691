"""Running independent tasks through joblib, with results that do not depend on where they run."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Integral

import joblib
import numpy as np
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

from panelqr._checks import integer

_lock = threading.Lock()
_keepers: list["_Keeper"] = []  # The same one, once for each open single_blas().


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _Keeper(threading.Thread):
    """Holds a process-wide BLAS limit until released.

    Only the thread that set OpenBLAS's limit can lift it, and fits in other threads may outlast
    the first. So the limit has a thread of its own.
    """

    def __init__(self) -> None:
        super().__init__(name="panelqr-blas", daemon=True)
        self.held, self.released = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with _controller().limit(limits=1, user_api="blas"):
                self.held.set()
                self.released.wait()
        finally:
            self.held.set()  # A failure here must not leave the fit waiting.


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread: more would oversubscribe the cores and change the rounding."""
    with _lock:
        keeper = _keepers[0] if _keepers else _Keeper()
        if not _keepers:
            keeper.start()
        _keepers.append(keeper)
    try:
        keeper.held.wait()
        # Some libraries, such as MKL, have a limit for each thread instead.
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        with _lock:
            _keepers.pop()
            if not _keepers:
                keeper.released.set()
                keeper.join()


def cores(n_jobs: int | None) -> int:
    """How many of this machine's cores ``n_jobs`` asks for, read as joblib reads it."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of cores, or -1 for all, not {n_jobs!r}.")
    available = joblib.cpu_count()
    return max(available + 1 + n_jobs, 1) if n_jobs < 0 else min(int(n_jobs), available)


def wants_progress(progress: bool | None) -> bool:
    """By default a bar shows in a terminal or a notebook."""
    if progress is None:
        return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return progress


def as_seed(seed: int | np.random.Generator | None) -> int:
    """A whole number that can be recorded, and from which every stream is derived."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return integer("seed", seed, 0)


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """An independent generator for each purpose."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))
