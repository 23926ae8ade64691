"""What lets chains in threads overlap, and the buffers that their moves use."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from panelqr.numerics.simd import aligned
from panelqr.samplers.hamiltonian.turns import Turn


def states(lock):
    """Whether the lock is held: in a move before the turn, in the turn, in its move, and after."""
    turn = Turn(lock)
    found = [turn.aside(lock.locked)]
    with turn:
        found += [lock.locked(), turn.aside(lock.locked), lock.locked()]
    return [*found, lock.locked()]


def test_a_chain_holds_the_lock_between_its_moves_unless_ctrl_c_can_strike_it():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(states, threading.Lock()).result() == [False, True, False, True, False]
    assert not any(states(threading.Lock()))


def test_a_move_that_fails_leaves_the_lock_free():
    lock = threading.Lock()

    def sweep():
        with (turn := Turn(lock)):
            turn.aside(int, "no number")

    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="no number"):
        pool.submit(sweep).result()
    assert not lock.locked()


def test_buffers_begin_on_a_cache_line():
    for shape in [(k, 8) for k in range(1, 20)]:
        buffer = aligned(shape)
        assert buffer.shape == shape and buffer.ctypes.data % 64 == 0 and not buffer.any()
    assert aligned((0, 8)).shape == (0, 8)
