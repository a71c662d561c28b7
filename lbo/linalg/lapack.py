"""SciPy's LAPACK in place of torch's, for solvers whose own steps run on it.

The two libraries have a thread pool each, and a pool busy-waits after its last call, which takes
the cores from the other. So a solve keeps to one of them:
inside `scipy_lapack`, certificates and starts use SciPy's too.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import torch
from numpy import ndarray
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from torch import Tensor

from lbo import threads
from lbo.linalg.blas import Inversion

# LAPACK's reduction to tridiagonal form uses its fast blocked algorithm only with this much
# workspace for each row.
_WORK_PER_ROW = 66
# Below this size a call costs more than its arithmetic, and neither library uses threads.
_SMALLEST = 64

_active = ContextVar("scipy_lapack", default=False)


@contextmanager
def scipy_lapack(S: Tensor) -> Iterator[None]:
    """Work on S with SciPy's LAPACK and the threads that are available. Torch keeps one."""
    if _active.get():
        yield
        return
    token = _active.set(True)
    try:
        tiny = S.numel() < _SMALLEST**2
        with nullcontext() if tiny else threads.limited(threads.available(), torch_count=1):
            yield
    finally:
        _active.reset(token)


def is_active() -> bool:
    """Whether this is within `scipy_lapack`."""
    return _active.get()


def goes_to_scipy(A: Tensor) -> bool:
    """Whether SciPy should factorise this tensor."""
    return (
        _active.get() and A.ndim == 2 and len(A) >= _SMALLEST and A.is_cpu and not A.requires_grad
    )


def factorize(A: ndarray, overwrite: bool) -> tuple[ndarray, bool]:
    """A's Cholesky factor in the lower triangle of an array, and whether A is positive definite.

    Only A's upper triangle is read. The result's other triangle is not cleared.
    """
    work = A if overwrite and A.flags.carray else A.copy()
    return work.T, Inversion(work).logdet() > -math.inf


def eigenvalues(A: Tensor, overwrite: bool = False) -> Tensor:
    """The eigenvalues of each symmetric matrix, in rising order."""
    if not goes_to_scipy(A):
        return torch.linalg.eigvalsh(A)
    array = A.numpy()
    work = _WORK_PER_ROW * len(A)
    values, _, info = routine("syevd", array)(
        array.T, compute_v=False, lower=True, lwork=work, overwrite_a=overwrite
    )
    require_success(info)
    return torch.from_numpy(values)


def eigenpairs(A: Tensor) -> tuple[Tensor, Tensor]:
    """The rising eigenvalues of each symmetric matrix, and its eigenvectors as columns."""
    if not goes_to_scipy(A):
        return torch.linalg.eigh(A)
    array = A.numpy()
    values, vectors, info = routine("syevd", array)(array.T, lower=True)
    require_success(info)
    return torch.from_numpy(values), torch.from_numpy(vectors)


def product(A: Tensor, B: Tensor) -> Tensor:
    """AB."""
    if not (goes_to_scipy(A) and goes_to_scipy(B)):
        return A @ B
    # BLAS forms BᵀAᵀ in column order. It takes either order of a factor without a copy.
    first, second = (M.numpy() if M.T.is_contiguous() else M.numpy().T for M in (B, A))
    gemm = get_blas_funcs("gemm", dtype=first.dtype)
    flags = {"trans_a": B.T.is_contiguous(), "trans_b": A.T.is_contiguous()}
    return torch.from_numpy(gemm(1.0, first, second, **flags).T)


def require_success(info: int) -> None:
    """Raise as torch does if an eigenvalue routine failed."""
    if info != 0:
        raise torch.linalg.LinAlgError(f"LAPACK found no eigenvalues (info {info}).")


def routine(name: str, like: ndarray) -> Any:
    """SciPy's wrapper, in this array's precision. Unlike `blas`, it allocates its results."""
    return get_lapack_funcs(name, dtype=like.dtype)
