"""How the CPU kernels are compiled and called.

A kernel returns None or plain numbers, and writes all else into arrays that it is given. To hand
back an array, Numba runs Python code, and crashes if Ctrl-C is pending then.
"""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy import ndarray
from torch import Tensor

F = TypeVar("F", bound=Callable[..., Any])

# For a variable that starts at a constant. A bare one would compile each callee once more.
integer: Any = np.int64

# Sums may be reordered, so that they vectorise; infinite weights must keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
# Seconds. Compiled code hears neither Ctrl-C nor a time limit, so a call should end within this.
_LONGEST_CALL = 0.1
# Rows in a call: few until their cost is known, and never so many that dearer ones would matter.
_FIRST_SLICE, _LARGEST_SLICE = 16, 128


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, and cache the result on disk if any cache folder is writable."""
    assert isinstance(function, FunctionType)
    name = function.__qualname__
    # Numba checks only the kernel's own file for changes, but it names its cache after this.
    function.__qualname__ = f"{name}_{_fingerprint(function.__globals__)}"
    try:
        return _compiled(function, cache=True, **options)
    except RuntimeError:
        return _compiled(function, **options)


def exact_kernel(function: F) -> F:
    """A kernel that reorders nothing, so that mirrored entries get the same bits."""
    return kernel(function, fastmath=False)


def subroutine(function: F, **options: Any) -> F:
    """A function that only kernels call. It needs no Python wrapper, so it compiles sooner."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def inlined(function: F) -> F:
    """A short subroutine that makes no array and returns none, and so counts no references."""
    return subroutine(function, forceinline=True, _nrt=False)


def pasted(function: F) -> F:
    """A long subroutine with one caller. Numba optimises all callees anew for each level above."""
    return _compiled(function, inline="always")


def as_array(A: Tensor) -> ndarray:
    """Without a copy if possible. Numba would compile again for each other kind of array."""
    array = A.numpy(force=True)
    return array if array.flags.carray else np.require(array, requirements=["C", "W"])


def as_rows(A: Tensor) -> ndarray:
    """The matrices of a batch, one below the other; only one of them if they share their memory."""
    if A.ndim > 2 and not any(A.stride()[:-2]):
        A = A[(0,) * (A.ndim - 2)]
    return as_array(A).reshape(-1, A.shape[-1])


def short_slices(count: int, largest: int = _LARGEST_SLICE) -> Iterator[tuple[int, int]]:
    """Cover range(count) by (first, last) pairs, each sized by the time that the last one took."""
    first, size = 0, _FIRST_SLICE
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
            elif isinstance(value, numba.core.dispatcher.Dispatcher):
                home = value.py_func.__globals__
                if not any(home is known for known in modules):
                    modules.append(home)
    return digest.hexdigest()[:10]
