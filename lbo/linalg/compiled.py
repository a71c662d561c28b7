"""How the CPU kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinite weights must keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: F) -> F:
    """Compile on first use, and cache the result on disk if any cache folder is writable."""
    try:
        return _compiled(function, cache=True)
    except RuntimeError:
        return _compiled(function)


def subroutine(function: F) -> F:
    """A function that only kernels call. It needs no Python wrapper, so it compiles sooner."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: F, **options: Any) -> F:
    jit: Any = numba.njit  # Only some versions of Numba declare its type.
    return jit(**_OPTIONS, **options)(function)
