"""How many threads a call may use, and how concurrent workers share them."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import joblib
import numba
import scipy.linalg  # noqa: F401  # Loads SciPy's BLAS, so that its pool is found.
import torch
from threadpoolctl import ThreadpoolController

from lbo.load import free_cores

T = TypeVar("T")

# OpenMP's call that ends the calling thread's pool, and its argument omp_pause_soft.
_PAUSE, _KEEP_SETTINGS = "omp_pause_resource_all", 1

# Up to this size a second thread in torch or BLAS saves a solve little time, and if another program
# is busy, waiting for that thread makes the solve about three times slower.
_SERIAL_UP_TO = 320
# Up to this size they leave busy cores alone. A larger solve waits for a thread less often, and may
# outlast the other program.
_YIELDING_UP_TO = 2048

_granted: ContextVar[int | None] = ContextVar("granted_threads", default=None)


def available() -> int:
    """The threads that this call may use.

    Within `share` or `limited` it is what they grant. Otherwise it is the least of torch's count,
    the BLAS pool's size, NUMBA_NUM_THREADS and the cores that the process may run on. The first
    two follow OMP_NUM_THREADS and threadpoolctl.
    """
    return _granted.get() or _users_limit()


def share(workers: int) -> AbstractContextManager[None]:
    """A context in which this thread, one of `workers` in its process, takes its share only."""
    return limited(max((_granted.get() or _callers.users_limit()) // workers, 1))


@contextmanager
def divided(workers: int) -> Iterator[Callable[[Callable[..., T]], Callable[..., T]]]:
    """For the thread that starts `workers` threads or processes, while they run.

    It gives a wrapper for their function, with which each takes its share of this thread's count:

        with divided(joblib.effective_n_jobs(n_jobs)) as shared:
            results = Parallel(n_jobs)(delayed(shared(solve))(task) for task in tasks)
    """
    count = max(available() // workers, 1)
    with limited(count):
        yield lambda function: partial(_call_limited, count, function)


@contextmanager
def limited(count: int, torch_count: int | None = None) -> Iterator[None]:
    """Let kernels, BLAS and torch use at most `count` threads here, or torch `torch_count`."""
    outer_torch_count = torch.get_num_threads() if _granted.get() else None
    count = min(count, _callers.enter(), _granted.get() or count)
    token = _granted.set(count)
    try:
        torch.set_num_threads(torch_count or count)
        with blas_limited(count):
            yield
    finally:
        _granted.reset(token)
        _callers.leave(outer_torch_count)


@contextmanager
def suited_to(p: int, members: int = 1) -> Iterator[None]:
    """Keep torch and BLAS to the threads that pay on matrices of this size.

    Kernels still use all of theirs, since they share out tasks to whichever threads are running.
    """
    usual = torch.get_num_threads()
    count = _threads_that_pay(members * p**2, usual)
    if count == usual:
        yield
        return
    with limited(available(), torch_count=count), blas_limited(count):
        yield


def _threads_that_pay(entries: int, usual: int) -> int:
    if usual == 1 or entries <= _SERIAL_UP_TO**2:
        return 1
    fixed = os.environ.get("OMP_DYNAMIC", "").lower() == "false"
    return usual if fixed or entries > _YIELDING_UP_TO**2 else free_cores(usual)


def _call_limited(count: int, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    with limited(count):
        return function(*args, **kwargs)


class _Callers:
    """The user's limits from before the first of the threads that are now within `limited`.

    A new thread inherits the count that torch was given last, so it cannot read them itself.
    """

    def __init__(self) -> None:
        self._inside, self._limit, self._torch_count = 0, 1, 1
        self.make_locks()

    def make_locks(self) -> None:
        self._lock, self.blas_owner = threading.Lock(), threading.RLock()

    def users_limit(self) -> int:
        with self._lock:
            return self._limit if self._inside else _users_limit()

    def enter(self) -> int:
        """Returns the user's limit."""
        with self._lock:
            if not self._inside:
                self._limit, self._torch_count = _users_limit(), torch.get_num_threads()
            self._inside += 1
            return self._limit

    def leave(self, torch_count: int | None) -> None:
        with self._lock:
            torch.set_num_threads(torch_count or self._torch_count)
            self._inside -= 1

    def after_fork(self) -> None:
        """In the child, where only the thread that forked exists."""
        self.make_locks()  # Another thread may have held them.
        if not all(hasattr(runtime, _PAUSE) for runtime in _gnu_openmp()):
            self._limit = self._torch_count = 1
            torch.set_num_threads(1)


def _end_openmp_threads() -> None:
    """Before a fork. GNU OpenMP, which torch uses on Linux, would wait in the child for threads
    that only the parent has. Once they are ended, each process starts new ones when it needs them.

    A runtime from before GCC 9 cannot end them, so there the child keeps to one thread.
    """
    for runtime in _gnu_openmp():
        if hasattr(runtime, _PAUSE):
            getattr(runtime, _PAUSE)(_KEEP_SETTINGS)


_callers = _Callers()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_openmp_threads, after_in_child=_callers.after_fork)


@contextmanager
def blas_limited(count: int) -> Iterator[None]:
    """Shrink the BLAS pools. They serve the whole process, so only one thread at a time does so."""
    owner = _callers.blas_owner
    crowded = [pool.filepath for pool in _blas_pools() if pool.num_threads > count]
    if not (crowded and owner.acquire(blocking=False)):
        yield
        return
    try:
        with _libraries().select(filepath=crowded).limit(limits=count):
            yield
    finally:
        owner.release()


def _users_limit() -> int:
    limits = [torch.get_num_threads(), _cores(), vars(numba.config)["NUMBA_NUM_THREADS"]]
    if sizes := [pool.num_threads for pool in _blas_pools()]:
        limits.append(max(sizes))  # Some packages bring a BLAS that was built for one thread.
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    return max(min(limits), 1)


@cache
def _cores() -> int:
    """Joblib also reads a container's quota."""
    return int(joblib.cpu_count())


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _blas_pools() -> list[Any]:
    pools = _libraries().lib_controllers
    return [pool for pool in pools if pool.user_api == "blas" and pool.num_threads]


def _gnu_openmp() -> list[Any]:
    return [pool.dynlib for pool in _libraries().lib_controllers if pool.prefix == "libgomp"]
