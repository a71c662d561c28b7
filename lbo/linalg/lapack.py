"""SciPy's LAPACK in place of torch's, for solvers whose own steps run on it.

The two libraries have a thread pool each, and a pool spins for a while after its last call. So a
solve keeps to one of them: inside `scipy_lapack`, certificates and starts use SciPy's too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from numpy import ndarray
from scipy.linalg import get_lapack_funcs
from torch import Tensor

from lbo import threads

# LAPACK's reduction to tridiagonal form is blocked only if it gets this much room for each row.
_WORK_PER_ROW = 66
# Below this size a call costs more than its arithmetic, and no pool wakes.
_SMALLEST = 64

_active = ContextVar("scipy_lapack", default=False)


@contextmanager
def scipy_lapack() -> Iterator[None]:
    """Use SciPy's LAPACK on the CPU, with the threads that are available. Torch keeps one."""
    if _active.get():
        yield
        return
    token = _active.set(True)
    try:
        with threads.limited(threads.available(), torch_count=1):
            yield
    finally:
        _active.reset(token)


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
