"""Chains in threads take turns at the Python between their compiled moves.

NumPy lets go of the interpreter dozens of times in a sweep. Each time a waiting thread would wake
and take it, which costs more than the small operation that it overlaps.
"""

import threading
from collections.abc import Callable
from typing import Any


class Turn:
    """One chain's hold on a lock that it shares with the others. With no lock, it does nothing."""

    def __init__(self, lock: "threading.Lock | None") -> None:
        # Ctrl-C strikes the main thread alone, and could leave the lock held there.
        self._lock = None if threading.current_thread() is threading.main_thread() else lock
        self._held = False

    def __enter__(self) -> None:
        if self._lock:
            self._held = self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        if self._lock:
            self._held = False
            self._lock.release()

    def aside(self, move: Callable[..., Any], *given: Any) -> Any:
        """Within a turn, let another chain have one for as long as a compiled move runs."""
        if not self._held:
            return move(*given)
        self.__exit__()
        try:
            return move(*given)
        finally:
            self.__enter__()
