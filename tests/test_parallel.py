"""BLAS keeps to one thread during a fit, whichever threads start and end it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController

from panelqr import _parallel
from panelqr._parallel import single_blas


def blas_threads():
    return {each["num_threads"] for each in ThreadpoolController().select(user_api="blas").info()}


@pytest.fixture
def usual():
    if blas_threads() <= {1}:
        pytest.skip("BLAS has one thread already.")
    return blas_threads()


def test_the_limit_holds_in_a_thread_after_the_main_one_has_used_it(usual):
    for _ in range(2):
        assert single_blas()(blas_threads)() == {1}
        with ThreadPoolExecutor(1) as other:
            assert other.submit(single_blas()(blas_threads)).result() == {1}
        assert blas_threads() == usual


def test_the_limit_lasts_until_the_last_of_two_overlapping_fits_ends(usual):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        first, second = ExitStack(), ExitStack()
        one.submit(first.enter_context, single_blas()).result()
        two.submit(second.enter_context, single_blas()).result()
        one.submit(first.close).result()
        during = two.submit(blas_threads).result()
        two.submit(second.close).result()
        assert (during, blas_threads()) == ({1}, usual)


def test_an_interrupt_lifts_the_limit(usual):
    with pytest.raises(KeyboardInterrupt), single_blas():
        raise KeyboardInterrupt
    assert blas_threads() == usual


def test_a_blas_with_a_limit_for_each_thread_is_held_in_each(monkeypatch):
    """MKL is one such."""
    local = threading.local()

    def threads():
        return getattr(local, "threads", 8)

    @contextmanager
    def limit(limits, user_api):
        before, local.threads = threads(), limits
        yield
        local.threads = before

    monkeypatch.setattr(_parallel, "_controller", lambda: SimpleNamespace(limit=limit))
    with single_blas(), ThreadPoolExecutor(1) as other:
        assert (threads(), other.submit(single_blas()(threads)).result()) == (1, 1)
        assert other.submit(threads).result() == 8
    assert threads() == 8
