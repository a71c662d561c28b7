"""More threads than the machine or the other tests have."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from threadpoolctl import threadpool_limits

from lbo import threads
from lbo.linalg import team


@pytest.fixture
def eight_cores(monkeypatch):
    """As if the machine had them, and the user had set no limit."""
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    before = torch.get_num_threads()
    # Only one living thread may resize OpenBLAS, so it is not this one.
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 8, "blas").result()
    torch.set_num_threads(8)
    yield
    torch.set_num_threads(before)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limits.restore_original_limits).result()


@pytest.fixture
def four_threads(monkeypatch):
    """Kernels get four threads, while torch and BLAS keep one."""
    with ThreadPoolExecutor(3) as pool:
        monkeypatch.setattr(team, "_pool", lambda: pool)
        monkeypatch.setattr(threads, "available", lambda: 4)
        yield
