"""Warnings have types, and go to one handler or else to Python's ``warnings``."""

from threading import Barrier, Thread

import pytest

from bvs_core import AnalysisWarning, DesignWarning, FitWarning, InputWarning
from bvs_core.compute import thread_map
from bvs_core.errors import collecting, handling, prefixing


def test_only_the_innermost_handler_gets_a_warning_once_and_with_its_type(recwarn):
    found = []
    with collecting([]) as outer:
        with handling(found.append):
            FitWarning.issue("a", "b", "a")
            with prefixing("run 1: "):
                DesignWarning.issue("a")
        InputWarning.issue("c")
    assert [(type(each), str(each)) for each in found] == [
        (FitWarning, "a"),
        (FitWarning, "b"),
        (DesignWarning, "run 1: a"),
    ]
    assert outer == ["c"] and not recwarn


def test_without_a_handler_python_warns_even_after_a_block_that_failed():
    with pytest.raises(KeyError), collecting([]):
        raise KeyError
    with pytest.warns(FitWarning, match="not settled") as caught:
        FitWarning.issue("not settled")
    assert isinstance(caught[0].message, AnalysisWarning)
    assert isinstance(caught[0].message, UserWarning)


def test_the_threads_of_a_map_reach_the_handler_of_their_own_caller():
    together, found = Barrier(4, timeout=60), {"a": [], "b": []}

    def warn(text):
        together.wait()
        FitWarning.issue(text)

    def analyse(name):
        with collecting(found[name]):
            thread_map(warn, [f"{name}1", f"{name}2"], 2)

    other = Thread(target=analyse, args=["a"])
    other.start()
    analyse("b")
    other.join()
    assert (sorted(found["a"]), sorted(found["b"])) == (["a1", "a2"], ["b1", "b2"])
