import threading
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bvs_core.compute import thread_map


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 5), max_size=5), st.integers(1, 4), st.sampled_from([None, 1, 2]))
def test_nested_maps_keep_their_order_and_share_the_threads(sizes, n_threads, most_at_once):
    working, most = [], [0]

    def inner(item):
        working.append(item)
        most.append(len(working))
        time.sleep(0.001)
        working.pop()
        return item

    def outer(size):
        return thread_map(inner, range(size), n_threads)

    found = thread_map(outer, sizes, n_threads, most_at_once=most_at_once)
    assert found == [list(range(size)) for size in sizes]
    assert max(most) <= n_threads


def test_an_inner_map_takes_up_the_threads_that_the_outer_one_leaves_idle():
    meeting = threading.Barrier(3, timeout=30)

    def outer(_):
        return sorted(thread_map(lambda _: meeting.wait(), range(3), 3))

    assert thread_map(outer, range(2), 3, most_at_once=1) == [[0, 1, 2]] * 2


def test_the_error_of_the_first_item_is_raised_even_if_it_comes_later():
    second_failed = threading.Event()

    def fail(item):
        if item == 0:
            second_failed.wait(30)
        second_failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        thread_map(fail, range(9), 2)


def test_an_interrupt_ends_the_other_threads_at_their_next_map():
    started, before = threading.Event(), threading.active_count()
    caller, deadline = threading.current_thread(), time.monotonic() + 30

    def work(_):
        if threading.current_thread() is caller:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        while time.monotonic() < deadline:
            thread_map(time.sleep, [0.001], 2)

    with pytest.raises(KeyboardInterrupt):
        thread_map(work, range(2), 2)
    assert time.monotonic() < deadline and threading.active_count() == before
