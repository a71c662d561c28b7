"""Small work does not wait for the compiler: until its kernels are cached, it goes a slower way.

Once that way has used up its allowance of time in this process, the kernels are compiled after all.
"""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, partial, wraps
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

from lbo.linalg.compiled import listen_before_notice

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Write `for j in entrywise(n)` in a kernel if the loop's turns are independent, and use j only as
# an index. Compiled, it is `range`. Interpreted, j is one slice, so that NumPy runs the loop.
entrywise = range

# A problem with at most so many entries needs no kernels: torch solves it in about a second.
SMALL_ENTRIES = 128**2

_EAGER = "LBO_EAGER_KERNELS"
# About what one short kernel takes to compile.
_INTERPRETED_SECONDS = 2.0

_cached_only = ContextVar("cached_only", default=False)


def compile_eagerly() -> None:
    """Never take a slower way, in this process or in those that it starts. Timings need that."""
    os.environ[_EAGER] = "1"


class Deferral:
    """The seconds that a slower way may still take in place of some kernels."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def run(self, compiled: Callable[[], T], slower: Callable[[], T]) -> T:
        """The result of `compiled` if it needs no compiler, and otherwise that of `slower`.

        `compiled` is broken off at its first missing kernel, so it must be safe to call again.
        """
        if self.seconds <= 0 or os.environ.get(_EAGER) == "1":
            return compiled()
        token = _cached_only.set(True)
        try:
            with suppress(_NotCached):
                return compiled()
        finally:
            _cached_only.reset(token)
        began = time.thread_time()  # On a busy machine, the compiler would be slower too.
        try:
            return slower()
        finally:
            self.seconds -= time.thread_time() - began


def interpretable(kernel: F) -> F:
    """Let a kernel run as plain Python at first. Other kernels cannot call the result."""
    deferral = Deferral(_INTERPRETED_SECONDS)

    def interpret(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _as_python(kernel)(*arguments)

    @wraps(kernel, updated=())
    def call(*arguments: Any) -> Any:
        return deferral.run(partial(kernel, *arguments), partial(interpret, *arguments))

    return cast(F, call)


@cache
def _as_python(kernel: Any) -> Callable[..., Any]:
    """The kernel's function, with stand-ins for the global names that it uses."""
    function = kernel.py_func
    used = function.__globals__.keys() & function.__code__.co_names
    names = {name: _stand_in(function.__globals__[name]) for name in used}
    return FunctionType(function.__code__, function.__globals__ | names)


def _stand_in(value: Any) -> Any:
    if isinstance(value, Dispatcher):
        return _as_python(value)
    if value is entrywise:
        return lambda count: (slice(count),)
    # Like compiled code, NumPy gives a NaN where `math` raises an error.
    return np if value is math else value


class _NotCached(Exception):
    """A kernel would have to be compiled."""


class _Refusal(event.Listener):
    """A kernel that loads from the cache does not get here."""

    def on_start(self, compilation: Any) -> None:
        if _cached_only.get():
            raise _NotCached

    def on_end(self, compilation: Any) -> None:
        pass


listen_before_notice(_Refusal())
