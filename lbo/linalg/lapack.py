"""SciPy's LAPACK in place of torch's, for solvers whose own steps run on it.

The two libraries have a thread pool each, and a pool spins for a while after its last call. So a
solve keeps to one of them: inside `scipy_lapack`, certificates and starts use SciPy's too.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import torch
from numpy import ndarray
from scipy.linalg import get_lapack_funcs
from threadpoolctl import ThreadpoolController
from torch import Tensor

# LAPACK's reduction to tridiagonal form is blocked only if it gets this much room for each row.
_WORK_PER_ROW = 66
# Below this size a call costs more than its arithmetic, and no pool wakes.
_SMALLEST = 64

_active = ContextVar("scipy_lapack", default=False)


class _Threads:
    """Hands torch's threads to SciPy's pool while any thread is within `scipy_lapack`."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._allowed = 1
        self._limit: Any = None

    def lend(self) -> None:
        with self._lock:
            if self._users == 0:
                self._allowed = torch.get_num_threads()
                pools = _pools()
                crowded = any(pool.num_threads > self._allowed for pool in pools.lib_controllers)
                self._limit = pools.limit(limits=self._allowed) if crowded else None
            self._users += 1
            torch.set_num_threads(1)

    def take_back(self) -> None:
        with self._lock:
            torch.set_num_threads(self._allowed)
            self._users -= 1
            if self._users == 0 and self._limit is not None:
                self._limit.restore_original_limits()


_threads = _Threads()


@contextmanager
def scipy_lapack() -> Iterator[None]:
    """Use SciPy's LAPACK on the CPU, with the threads that torch may use. Torch keeps one."""
    if _active.get():
        yield
        return
    _threads.lend()
    token = _active.set(True)
    try:
        yield
    finally:
        _active.reset(token)
        _threads.take_back()


def goes_to_scipy(A: Tensor) -> bool:
    """Whether SciPy should factorise this tensor."""
    return (
        _active.get() and A.ndim == 2 and len(A) >= _SMALLEST and A.is_cpu and not A.requires_grad
    )


def factorize(A: ndarray, overwrite: bool) -> tuple[ndarray, bool]:
    """From A's upper triangle: an array whose lower one is the factor, and whether it exists."""
    factor, info = _routine("potrf", A)(A.T, lower=True, clean=False, overwrite_a=overwrite)
    return factor, info == 0


def eigenvalues(A: Tensor, overwrite: bool = False) -> Tensor:
    """Those of each symmetric matrix, in rising order."""
    if not goes_to_scipy(A):
        return torch.linalg.eigvalsh(A)
    array = A.numpy()
    work = _WORK_PER_ROW * len(A)
    values, _, info = _routine("syevd", array)(
        array.T, compute_v=False, lower=True, lwork=work, overwrite_a=overwrite
    )
    require_success(info)
    return torch.from_numpy(values)


def require_success(info: int) -> None:
    """Raise as torch does if an eigenvalue routine failed."""
    if info != 0:
        raise torch.linalg.LinAlgError(f"LAPACK found no eigenvalues (info {info}).")


def _routine(name: str, A: ndarray) -> Any:
    return get_lapack_funcs(name, dtype=A.dtype)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
