"""SciPy's BLAS and LAPACK, bound once to a solve's arrays, and called in place without the GIL.

The routines get raw pointers, so the arrays' dtypes, shapes and layouts are checked when they are
bound. All arrays are C-ordered, and Fortran sees each as its transpose:

- A symmetric matrix is the upper triangle of a (p, width) array, with width ≥ p.
- A thin matrix is an (r, p) array whose rows are r vectors.
"""

import ctypes
import math
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import DTypeLike
from scipy.linalg import cython_blas, cython_lapack

from lbo import threads

Call = Callable[[], None]

# OpenBLAS's threads busy-wait for some hundredths of a second after a call, and take the cores from
# kernels that follow. Up to this size, that costs more than they save on one factorisation.
ONE_THREAD_UP_TO = 2048

_LAPACK = ("potrf", "potri", "geqrf", "orgqr")
# LAPACK's QR uses its fast blocked algorithm only with this much workspace for each column.
_WORK_PER_COLUMN = 64
_CACHE_LINE, _FLOATS_PER_CACHE_LINE = 64, 16
# For each dtype: the first letter of its routines' names, and its type in C.
_REALS: dict[np.dtype, tuple[str, Any]] = {
    np.dtype(np.float32): ("s", ctypes.c_float),
    np.dtype(np.float64): ("d", ctypes.c_double),
}
# SciPy is built with 32-bit integers (LP64) or 64-bit ones (ILP64), and its signatures say which.
_INTEGERS = {"int": ctypes.c_int, "int64_t": ctypes.c_int64}


def padded_width(p: int) -> int:
    """A row length of at least p that fills an odd number of cache lines.

    Rows that lie a power of two apart share cache sets, and would evict each other.
    """
    return _FLOATS_PER_CACHE_LINE * (math.ceil(p / _FLOATS_PER_CACHE_LINE) | 1)


def aligned_rows(count: int, p: int, dtype: DTypeLike) -> ndarray:
    """Empty rows of `padded_width(p)`, each of which starts a cache line.

    NumPy aligns arrays to 16 bytes only, so that every other vector would straddle two lines.
    """
    size, itemsize = count * padded_width(p), np.dtype(dtype).itemsize
    room = np.empty(size + _FLOATS_PER_CACHE_LINE, dtype)
    skipped = -room.ctypes.data % _CACHE_LINE // itemsize
    return room[skipped : skipped + size].reshape(count, padded_width(p))


def threads_for(p: int) -> AbstractContextManager[None]:
    """Limits BLAS's threads for a factorisation of size p between multithreaded kernels."""
    return threads.blas_limited(1) if p <= ONE_THREAD_UP_TO else nullcontext()


def thin_times_symmetric(V: ndarray, A: ndarray, out: ndarray) -> Call:
    """out ← VA."""
    r, p = V.shape
    _require_shape(out, r, p)
    return _Routine.of("symm", V).bind("L", "L", p, r, 1.0, A, _width(A, p), V, p, 0.0, out, p)


def add_symmetric_product(Z: ndarray, V: ndarray, out: ndarray) -> Call:
    """out ← out + ZᵀV + VᵀZ."""
    r, p = V.shape
    _require_shape(Z, r, p)
    return _Routine.of("syr2k", V).bind("L", "N", p, r, 1.0, Z, p, V, p, 1.0, out, _width(out, p))


def coordinates(P: ndarray, V: ndarray, out: ndarray, subtract: bool = False) -> Call:
    """out ← PVᵀ, or out − PVᵀ. P may be a stack of thin matrices."""
    r, p = V.shape
    _require_shape(P, *P.shape[:-1], p)
    _require_shape(out, *P.shape[:-1], r)
    alpha, beta = (-1.0, 1.0) if subtract else (1.0, 0.0)
    return _Routine.of("gemm", V).bind("T", "N", r, P.size // p, p, alpha, V, p, P, p, beta, out, r)


def add_combinations(K: ndarray, V: ndarray, out: ndarray, factor: float) -> Call:
    """out ← out + factor·KV. K may be a stack of r × r matrices."""
    r, p = V.shape
    _require_shape(K, *K.shape[:-1], r)
    _require_shape(out, *K.shape[:-1], p)
    rows, alpha = K.size // r, float(factor)
    return _Routine.of("gemm", V).bind("N", "N", p, rows, r, alpha, V, p, K, r, 1.0, out, p)


class Inversion:
    """Overwrites a symmetric matrix with its inverse: call `logdet`, and then `finish`.

    A line search that rejects a trial point by its log determinant skips the second call.
    """

    def __init__(self, A: ndarray) -> None:
        potrf, potri = _Routine.of("potrf", A), _Routine.of("potri", A)
        p, width = len(A), _width(A, len(A))
        self._pivots, self._info = A.diagonal(), potrf.integer()
        self._factorize = potrf.bind("L", p, A, width, self._info)
        self.finish = potri.bind("L", p, A, width, self._info)

    def logdet(self) -> float:
        """Leave the Cholesky factor in A. Returns −∞ if A is not positive definite."""
        self._factorize()
        if self._info.value or not self._pivots.min() > 0:  # OpenBLAS reports no error for a NaN.
            return -np.inf
        return 2 * float(np.log(self._pivots, dtype=np.float64).sum())


class Orthonormalization:
    """Overwrites a thin matrix V with Qᵀ, from the factorisation Vᵀ = QR."""

    def __init__(self, V: ndarray) -> None:
        r, p = V.shape
        if r > p:
            raise ValueError(f"{r} vectors of length {p} cannot be made orthonormal.")
        geqrf, orgqr = _Routine.of("geqrf", V), _Routine.of("orgqr", V)
        tau, work = np.empty(r, V.dtype), np.empty(_WORK_PER_COLUMN * r, V.dtype)
        shared = (V, p, tau, work, len(work), geqrf.integer())
        self._pivots = V.diagonal()
        self._factorize = geqrf.bind(p, r, *shared)
        self._form_q = orgqr.bind(p, r, r, *shared)

    def __call__(self) -> ndarray:
        """Returns |diag R|: each row's distance from the span of the rows before it."""
        self._factorize()
        lengths = np.abs(self._pivots, dtype=np.float64)
        self._form_q()
        return lengths


class _Routine(NamedTuple):
    """A Fortran routine, with the dtype of its arrays and the C type of its integers."""

    function: Any
    dtype: np.dtype
    integer: Any

    @staticmethod
    def of(name: str, like: ndarray) -> "_Routine":
        """The one for this array's precision. `name` lacks the first letter, as in "gemm"."""
        if like.dtype not in _REALS:
            raise ValueError(f"BLAS takes float32 or float64, but the array holds {like.dtype}.")
        return _routine(name, like.dtype)

    def bind(self, *arguments: Any) -> Call:
        """The call with these arguments, which Fortran takes by reference."""
        return partial(self.function, *map(self._pointer, arguments))

    def _pointer(self, value: Any) -> Any:
        if isinstance(value, ndarray):
            if value.dtype != self.dtype:
                raise ValueError(f"BLAS takes one dtype, but got {self.dtype} and {value.dtype}.")
            if not value.flags.carray:
                raise ValueError("BLAS takes only aligned, writable, C-contiguous arrays.")
            # Unlike a bare address, this keeps the array alive.
            return ctypes.byref(ctypes.c_char.from_buffer(value.data))
        if isinstance(value, str):
            return value.encode()
        if isinstance(value, float):
            return ctypes.byref(_REALS[self.dtype][1](value))
        return ctypes.byref(value if isinstance(value, self.integer) else self.integer(value))


def _require_shape(A: ndarray, *shape: int) -> None:
    if A.shape != shape:
        raise ValueError(f"BLAS needs an array of shape {shape} here, but got {A.shape}.")


def _width(A: ndarray, p: int) -> int:
    """The row length of a symmetric matrix of size p: Fortran's leading dimension."""
    if A.ndim != 2 or len(A) != p or A.shape[1] < p:
        raise ValueError(f"BLAS needs an array of shape ({p}, {p} or more), but got {A.shape}.")
    return A.shape[1]


_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str, dtype: np.dtype) -> _Routine:
    """Cython exports each function's address in a capsule, which is named by its C signature."""
    library = cython_lapack if name in _LAPACK else cython_blas
    capsule = library.__pyx_capi__[_REALS[dtype][0] + name]
    signature = _capsule_name(capsule)
    integers = _INTEGERS.keys() & re.findall(r"(\w+)(?: const)? \*", signature.decode())
    if len(integers) != 1:
        raise RuntimeError(
            f"This SciPy declares {name} as {signature.decode()}, which does not show the width "
            "of its integers. Install one of SciPy's own wheels."
        )
    function = ctypes.CFUNCTYPE(None)(_capsule_pointer(capsule, signature))
    return _Routine(function, dtype, _INTEGERS[integers.pop()])
