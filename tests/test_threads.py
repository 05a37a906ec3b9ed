import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skfd._threads import in_turn, one_thread, side_by_side, threads_for, total

SIZE = 10**6


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def where(_=None):
    return threading.get_ident()


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("threadpoolctl cannot set this BLAS's threads")
        yield


def test_overlapping_fits_restore_the_threads_when_the_last_one_ends():
    with threadpool_limits(2, "blas"):
        before, first, second = threads(), threads_for(5), threads_for(5)
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert min(threads()) == 1
        assert threads() == before


def test_another_thread_than_the_first_can_lift_the_limit():
    before = threads()
    with threadpool_limits(2, "blas") as limits:
        pass
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        # A thread that has ended leaves the limit at two, and no claim on it.
        setter = threading.Thread(target=threadpool_limits, args=(2, "blas"))
        setter.start(), setter.join()
        raised, first, second = threads(), threads_for(5), threads_for(5)
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()
        after = threads()
    with limits:
        pass
    assert (after, threads()) == (raised, before)


def test_work_runs_at_once_with_one_blas_thread_and_returns_in_order(two_threads):
    together = threading.Barrier(2, timeout=60)

    def work(k):
        together.wait()
        return k, min(threads())

    assert side_by_side(work, range(8), SIZE) == [(k, 1) for k in range(8)]
    assert threads() == {2}


def test_a_limit_of_one_thread_is_kept():
    with threadpool_limits(1, "blas"):
        assert set(side_by_side(where, range(8), SIZE)) == {where()}


@pytest.mark.parametrize("size", [100, 10**9])
def test_tiny_and_huge_work_stays_on_the_callers_thread(two_threads, size):
    assert set(side_by_side(where, range(8), size)) == {where()}


def test_work_within_work_starts_no_more_threads(two_threads):
    def inner(_):
        return set(side_by_side(where, range(4), SIZE)) == {where()}

    assert all(side_by_side(inner, range(4), SIZE))


def test_an_interrupt_drops_the_waiting_work_and_leaves_nothing_behind(two_threads):
    running, begun = threading.active_count(), []

    def work(k):
        begun.append(k)
        if not k:
            raise KeyboardInterrupt
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt) as kept:
        side_by_side(work, range(10_000), SIZE)
    assert kept.tb
    assert len(begun) < 10_000
    assert (threads(), threading.active_count()) == ({2}, running)


@pytest.mark.parametrize("n", [1, 3, 11])
def test_a_total_takes_every_item_once(two_threads, n):
    assert total(lambda k: np.array([2.0**k]), range(n), SIZE) == 2**n - 1


@pytest.mark.parametrize(("size", "ahead"), [(SIZE, 3), (10**9, 1)])
def test_a_stream_comes_in_order_and_is_not_made_before_its_turn(two_threads, size, ahead):
    items = iter(range(50))
    with one_thread():
        results = in_turn(lambda k: -k, items, lambda _: size)
        assert (next(results), next(items)) == (0, ahead)
        assert list(results) == [-k for k in range(1, 50) if k != ahead]


def test_only_a_streams_items_of_a_fit_size_leave_the_callers_thread(two_threads):
    sizes = [SIZE, SIZE, 10**9, SIZE, 1, SIZE]

    def work(k):
        return k, threading.current_thread() is not threading.main_thread()

    with one_thread():
        found = list(in_turn(work, range(6), sizes.__getitem__))
    assert found == [(k, size == SIZE) for k, size in enumerate(sizes)]
    assert not any(away for _, away in in_turn(work, range(6), sizes.__getitem__))


@pytest.mark.parametrize("started", [0, 1])
def test_a_stream_goes_on_if_no_more_threads_can_start(two_threads, monkeypatch, started):
    start, left = threading.Thread.start, [None] * started

    def refuse(thread):
        if not left:
            raise RuntimeError("can't start new thread")
        left.pop(), start(thread)

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with one_thread():
        assert list(in_turn(lambda k: -k, range(9), lambda _: SIZE)) == [-k for k in range(9)]


def test_errors_and_numpys_error_state_cross_the_threads(two_threads):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        side_by_side(lambda k: np.ones(1) / k, [1, 2, 0, 3], SIZE)
    assert threads() == {2}


def test_work_goes_on_in_a_thread_that_outlives_the_main_one():
    program = f"""
import threading, numpy, threadpoolctl
from skfd._threads import side_by_side
def late():
    threading.main_thread().join()
    with threadpoolctl.threadpool_limits(2):
        print(side_by_side(abs, range(-3, 0), {SIZE}))
threading.Thread(target=late).start()
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[3, 2, 1]\n"
