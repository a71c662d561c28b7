"""How the CPU kernels are compiled and called.

A kernel returns None or plain numbers, and writes all else into arrays that it is given. To hand
back an array, Numba runs Python code, and crashes if Ctrl-C is pending then.
"""

import hashlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np
from numba.core import event
from numpy import ndarray
from torch import Tensor

F = TypeVar("F", bound=Callable[..., Any])

# Write `i = integer(0)` in a kernel. Numba types a bare 0 as a literal at first, and would compile
# each function that gets `i` twice.
integer: Any = np.int64
# An intrinsic is called without its first argument, which Numba's own annotation does not show.
intrinsic: Callable[[Any], Any] = numba.extending.intrinsic

# These fast-math flags let sums be reordered, so that they vectorise. "ninf" and "nnan" are left
# out, since an infinite weight means a forced zero.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
# Seconds. Ctrl-C and time limits are checked only between calls, so a call should end within this.
_LONGEST_CALL = 0.1
# Rows in a call: few until their cost is known, and capped in case later rows cost much more.
_FIRST_SLICE, _LARGEST_SLICE = 16, 128


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, and cache the result on disk if any cache folder is writable."""
    assert isinstance(function, FunctionType)
    name = function.__qualname__
    # Numba would keep a cached kernel after a change in another file that it calls into. The
    # cache's file is named after the function, so a digest in that name invalidates it.
    function.__qualname__ = f"{name}_{_fingerprint(function.__globals__)}"
    try:
        return _compiled(function, cache=True, **options)
    except RuntimeError:
        return _compiled(function, **options)


def exact_kernel(function: F) -> F:
    """A kernel without fast-math, so that entries (i, j) and (j, i) are rounded alike."""
    return kernel(function, fastmath=False)


def subroutine(function: F, **options: Any) -> F:
    """A function that only kernels call. It needs no Python wrapper, so it compiles sooner."""
    # Options that are left unset would be inherited from whichever caller is compiled first.
    options = {"_nrt": True, "forceinline": False} | options
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def lean(function: F) -> F:
    """A subroutine that may make no array, and so needs no reference counts.

    Those are atomic, and two threads that count references to one array hold each other up.
    """
    return subroutine(function, _nrt=False)


def inlined(function: F) -> F:
    """A short subroutine for LLVM to inline. Without reference counting, it may make no array."""
    return subroutine(function, forceinline=True, _nrt=False)


def inlined_early(function: F) -> F:
    """A long subroutine with one caller, which Numba inlines before it compiles either.

    That saves compile time: otherwise its code is optimised again at each level of the call chain.
    """
    return _compiled(function, inline="always")


def as_array(A: Tensor) -> ndarray:
    """A writable C-contiguous array, so that one compiled version serves. It copies if it must."""
    array = A.numpy(force=True)
    return array if array.flags.carray else np.require(array, requirements=["C", "W"])


def as_rows(A: Tensor) -> ndarray:
    """A batch as one 2-D array, matrix below matrix. A broadcast batch gives its one matrix."""
    if A.ndim > 2 and not any(A.stride()[:-2]):
        A = A[(0,) * (A.ndim - 2)]
    return as_array(A).reshape(-1, A.shape[-1])


def short_slices(
    count: int, largest: int = _LARGEST_SLICE, expected: float = math.inf
) -> Iterator[tuple[int, int]]:
    """Cover range(count) by (first, last) pairs, each sized by the time that the last one took.

    The first is short, unless all of the work is `expected` to take only so many seconds.
    """
    first, size = 0, largest if expected < _LONGEST_CALL else _FIRST_SLICE
    while first < count:
        last, began = min(first + size, count), time.perf_counter()
        yield first, last
        seconds = time.perf_counter() - began
        affordable = size * _LONGEST_CALL / seconds if seconds else largest
        first, size = last, max(int(min(affordable, 4 * size, largest)), 1)


def announce_compilation() -> None:
    """Say so when a kernel is first compiled, even if the error stream is not a terminal."""
    _NOTICE.always = True


class _Notice(event.Listener):
    """Explains the wait, once. A kernel that loads from the cache does not get here."""

    always = False
    given = False

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__ or ""
        wanted = sys.stderr is not None and (self.always or sys.stderr.isatty())
        if wanted and not self.given and ours.startswith("lbo."):
            self.given = True
            print("Compiling kernels. Later runs will reuse them.", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)


def listen_before_notice(listener: event.Listener) -> None:
    """For a listener that may refuse a compilation, which must then not be announced."""
    event.unregister("numba:compile", _NOTICE)
    event.register("numba:compile", listener)
    event.register("numba:compile", _NOTICE)


def _compiled(function: F, **options: Any) -> F:
    jit: Any = numba.njit  # Only some versions of Numba declare its type.
    return jit(**_OPTIONS | options)(function)


def _fingerprint(module: dict[str, Any]) -> str:
    """A digest of all that is compiled into a module's kernels: sources, constants and options."""
    digest, modules = hashlib.sha256(Path(__file__).read_bytes()), [module]
    for names in modules:
        source = Path(names.get("__file__", ""))
        digest.update(source.read_bytes() if source.is_file() else b"")
        for name, value in names.items():
            if isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            elif (home := _home_of(value)) and not any(home is known for known in modules):
                modules.append(home)
    return digest.hexdigest()[:10]


def _home_of(value: Any) -> dict[str, Any] | None:
    """The names in the module that defines a compiled function or an intrinsic."""
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        return value.py_func.__globals__
    if isinstance(value, numba.core.extending._Intrinsic):
        return vars(sys.modules[value.__module__])
    return None
