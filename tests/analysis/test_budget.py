"""The time budget stops anything, from any thread, and leaves nothing behind."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import sir

import symepi
from symepi.analysis import budget
from symepi.analysis.claims import Unavailable


def has_children():
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return False
    return True


@pytest.fixture(params=[True, False], ids=["fork", "spawn"], autouse=True)
def way(request, monkeypatch):
    monkeypatch.setattr(budget, "_FORKS", request.param and budget._FORKS)


def test_work_stuck_in_c_is_stopped_off_the_main_thread():
    before = has_children()
    with ThreadPoolExecutor(2) as pool:
        stuck = pool.submit(budget.within, 0.2, sum, range(10**14))
        quick = pool.submit(budget.within, 5, sum, range(10))
        assert quick.result() == 45
        with pytest.raises(budget.OutOfTime, match=r"budget of 0\.2 s"):
            stuck.result()
    assert has_children() == before


def test_a_killed_child_is_not_said_to_be_out_of_time():
    with pytest.raises(Unavailable, match="ended with signal 9") as caught:
        budget.within(20, signal.raise_signal, signal.SIGKILL)
    assert "budget" not in str(caught.value)


def test_a_failure_comes_back_as_a_reason():
    with pytest.raises(Unavailable, match="ZeroDivisionError"):
        budget.within(5, divmod, 1, 0)


def test_with_no_budget_r0_is_a_number_and_says_so():
    analysis = symepi.analyze(sir(), budget=0)
    assert float(analysis.r0) == pytest.approx(3)
    assert "budget of 0 s" in analysis.notes[0]
