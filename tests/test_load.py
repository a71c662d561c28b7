"""Threads leave busy cores alone."""

import sys

import pytest
import torch

from lbo import load, threads
from tests.cores import eight_cores as eight_cores


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, on which so many threads run at each look, of which so many are ours."""

    def set_up(running, ours=1):
        looks = iter(running)
        monkeypatch.setattr("os.cpu_count", lambda: 8)
        monkeypatch.setattr(load, "_running_threads", lambda: next(looks))
        monkeypatch.setattr(load, "_own_running_threads", lambda: ours)

    return set_up


@pytest.mark.parametrize(
    ("running", "ours", "free"),
    [([1], 1, 8), ([4, 4, 4], 1, 5), ([8], 8, 8), ([3, 1], 1, 8), ([30, 30, 30], 2, 1)],
    ids=["idle", "three busy", "our own spin", "an instant", "overloaded"],
)
def test_only_other_programs_that_keep_running_take_cores(machine, running, ours, free):
    machine(running, ours)
    assert load.free_cores(8) == free


def test_a_system_that_does_not_say_is_taken_to_be_idle(monkeypatch, tmp_path):
    monkeypatch.setattr(load, "_running_threads", (tmp_path / "absent").read_text)
    assert load.free_cores(4) == 4


def test_a_timing_waits_for_our_own_threads_to_rest_but_not_for_ever(monkeypatch):
    looks = iter([3, 2, 1, 7])
    monkeypatch.setattr(load, "_own_running_threads", lambda: next(looks))
    load.await_own_threads(600)
    assert list(looks) == [7]
    monkeypatch.setattr(load, "_own_running_threads", lambda: 2)
    load.await_own_threads(0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux counts running threads.")
def test_the_caller_is_among_the_running_threads():
    assert load._running_threads() >= 1
    assert load._own_running_threads() >= 1


@pytest.mark.parametrize(
    ("p", "dynamic", "count"), [(300, "", 1), (1000, "", 5), (1000, "FALSE", 8), (3000, "", 8)]
)
def test_torch_and_blas_yield_on_matrices_of_middling_size(
    eight_cores, machine, monkeypatch, p, dynamic, count
):
    machine([4, 4, 4])
    monkeypatch.setenv("OMP_DYNAMIC", dynamic)
    with threads.suited_to(p):
        assert torch.get_num_threads() == count
        assert threads.available() == 8
    assert torch.get_num_threads() == 8
